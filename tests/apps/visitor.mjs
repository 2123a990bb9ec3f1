// A browser, as far as the tests need one: a cookie jar and a login.
import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import http from 'node:http'
import { text } from 'node:stream/consumers'

const ANSWER_LIMIT_MS = 60_000

export const tokenIn = page => /^token=(\S+)$/.exec(page.body)[1]

export class Visitor {
  cookies = new Map()
  name = 'anonymous'

  /** `site.owners` maps each cookie that was set to the visitor who got it. */
  constructor (site) {
    this.site = site
  }

  start (method, path, fields, body) {
    const cookie = [...this.cookies.values()].join('; ')
    const headers = { ...fields, ...(cookie && { cookie }) }
    const signal = AbortSignal.timeout(ANSWER_LIMIT_MS)
    const request = http.request(`http://${this.site.address}${path}`, { method, headers, signal, agent: false })
    const sent = once(request, 'finish')
    const page = once(request.end(body), 'response').then(async ([response]) => {
      for (const line of response.headers['set-cookie'] ?? []) this.keep(line)
      const { statusCode: status, headers } = response
      return { visitor: this, status, headers, cacheStatus: headers['cache-status'], body: await text(response) }
    })
    return { sent, page }
  }

  keep (line) {
    const [pair] = line.split(';')
    const [name] = pair.split('=')
    if (/expires=Thu, 01 Jan 1970/i.test(line)) return this.cookies.delete(name)
    assert.ok((this.site.owners.get(pair) ?? this) === this, `two visitors were given the cookie ${pair}`)
    this.site.owners.set(pair, this)
    this.cookies.set(name, pair)
  }

  get (path, fields) {
    return this.start('GET', path, fields).page
  }

  post (path, token, body) {
    return this.start('POST', path, { 'x-csrftoken': token, 'content-type': 'application/x-www-form-urlencoded' }, body).page
  }

  async submit (path, body) {
    const answer = await this.post(path, tokenIn(await this.get('/login')), body)
    assert.equal(answer.status, 302)
  }

  async logIn (name) {
    await this.submit('/login', `user=${name}`)
    this.name = name
  }

  async logOut () {
    await this.submit('/logout')
    this.name = 'anonymous'
  }
}

/** All ask at once, and the app answers none until every request has been sent. */
export async function herd (visitors, path) {
  const gate = randomUUID()
  const requests = visitors.map(visitor => visitor.start('GET', path, { 'x-gate': gate }))
  const opened = Promise.all(requests.map(({ sent }) => sent)).then(() => new Visitor(visitors[0].site).get(`/open/${gate}`))
  const [opening, ...pages] = await Promise.all([opened, ...requests.map(({ page }) => page)])
  assert.equal(opening.status, 200)
  return pages
}
