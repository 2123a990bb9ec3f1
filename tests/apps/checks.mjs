// What must hold for each app. The checks run in order, and share two logged-in users and an anonymous one.
import assert from 'node:assert/strict'
import { Visitor, herd, tokenIn } from './visitor.mjs'

const PERSONAL = ['/account', '/inbox', '/settings', '/greeting', '/dashboard']
const VARYING = ['/greeting', '/dashboard']
const FORMS = ['/login', '/landing']
const HIT = /^ringcache; hit/

const repeat = (items, count) => Array.from({ length: count }, () => items).flat()
const assertOwn = page => assert.deepEqual([page.status, page.body], [200, `user=${page.visitor.name}`])

async function inTurn (visitors, path) {
  const pages = []
  for (const visitor of visitors) pages.push(await visitor.get(path))
  return pages
}

async function assertOwnTokens (pages) {
  assert.equal(new Set(pages.map(tokenIn)).size, pages.length)
  for (const page of pages) assertOwn(await page.visitor.post('/comment', tokenIn(page)))
}

export async function checkSite (site, check) {
  const strangers = count => Array.from({ length: count }, () => new Visitor(site))
  const everyone = strangers(3)
  const [alice, bob, anonymous] = everyone

  await check('two users log in and get sessions of their own', async () => {
    await alice.logIn('alice')
    await bob.logIn('bob')
    for (const page of await inTurn(everyone, '/account')) assertOwn(page)
  })

  for (const path of PERSONAL) {
    await check(`each sees their own ${path} in turn`, async () => {
      for (const page of await inTurn(repeat(everyone, 3), path)) assertOwn(page)
    })
    await check(`each sees their own ${path} in a herd on a cold URL`, async () => {
      for (const [index, first] of everyone.entries()) {
        for (const page of await herd([first, ...repeat(everyone, 5)], `${path}?herd=${index}`)) assertOwn(page)
      }
    })
  }

  for (const path of ['/account', '/inbox', ...VARYING]) {
    await check(`the ETag of ${path} gets a 304 for its owner alone`, async () => {
      const condition = { 'if-none-match': (await alice.get(path)).headers.etag }
      assert.equal((await alice.get(path, condition)).status, 304)
      assertOwn(await bob.get(path, condition))
      assertOwn(await anonymous.get(path, condition))
    })
  }

  for (const path of VARYING) {
    await check(`${path} has Vary: Cookie, and each gets hits on their own copy`, async () => {
      await inTurn(everyone, path)
      for (const page of await inTurn(everyone, path)) {
        assertOwn(page)
        assert.match(page.cacheStatus, HIT)
      }
    })
  }

  for (const path of FORMS) {
    for (const [manner, visit] of [['in turn', inTurn], ['in a herd', herd]]) {
      await check(`new visitors to ${path} ${manner} get cookies and CSRF tokens of their own`, async () => {
        const pages = await visit(strangers(8), `${path}?${visit.name}`)
        for (const { visitor } of pages) assert.equal(visitor.cookies.size, 1)
        await assertOwnTokens(pages)
      })
    }
  }

  await check('users in a herd get CSRF tokens that work for them alone', async () => {
    const pages = await herd([alice, bob, ...strangers(1)], '/login?users')
    await assertOwnTokens(pages)
    assert.equal((await bob.post('/comment', tokenIn(pages[0]))).status, 403)
  })

  for (const path of ['/public', '/static/site.css']) {
    await check(`${path}, once fetched by a user, is a hit for everyone`, async () => {
      const first = await alice.get(path)
      for (const page of await inTurn(everyone, path)) {
        assert.match(page.cacheStatus, HIT)
        assert.deepEqual([page.status, page.body, page.headers['set-cookie']], [200, first.body, undefined])
      }
    })
    await check(`a herd on ${path} makes one fetch`, async () => {
      const pages = await herd(repeat(everyone, 6), `${path}?herd`)
      for (const page of pages) assert.deepEqual([page.status, page.body], [200, pages[0].body])
      assert.equal(pages.filter(page => !/; (hit|collapsed)/.test(page.cacheStatus)).length, 1)
    })
  }

  await check('a user who logs out sees anonymous pages, and the other stays logged in', async () => {
    await alice.logOut()
    for (const path of PERSONAL) (await inTurn(everyone, path)).forEach(assertOwn)
  })

  await check('the next user of the same browser sees their own pages', async () => {
    await alice.logIn('carol')
    for (const path of PERSONAL) (await inTurn(everyone, path)).forEach(assertOwn)
  })
}
