import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { scratch } from '../conformance/processes.mjs'
import { digest, PAGE } from './app.mjs'
import { uploadFile } from './curl.mjs'
import { run } from './sidecar.mjs'

export async function checkNghttp (check, { app, sidecar }) {
  async function nghttp (path, ...flags) {
    const { exit, output, errors } = await run('nghttp', [...flags, sidecar.url + path])
    assert.equal(exit, 0, errors)
    // It exits with 0 even so.
    assert.doesNotMatch(errors, /not processed/)
    return output
  }
  const frames = (path, ...flags) => nghttp(path, '--verbose', '--null-out', ...flags)

  await check('fifty streams on one connection are all hits', async () => {
    assert.equal(digest(await nghttp('/page/nghttp')), digest(PAGE))
    assert.equal((await frames('/page/nghttp', '--multiply=50')).match(/cache-status: ringcache; hit/g).length, 50)
    assert.equal(app.timesAsked('/page/nghttp'), 1)
  })

  await check('trailers follow the body of a miss and of a hit', async () => {
    for (const outcome of ['fwd=uri-miss', 'hit']) {
      const log = await frames('/trailers/nghttp', '-H', 'te: trailers')
      assert.ok(log.includes(`cache-status: ringcache; ${outcome}`), log)
      assert.ok(log.slice(log.lastIndexOf('recv DATA')).includes(`x-digest: ${digest(PAGE)}`), log)
    }
  })

  await check('the trailers of an upload reach the app', async () => {
    const file = join(scratch, 'page')
    writeFileSync(file, PAGE)
    assert.equal(await nghttp('/upload', '--data', file, '--no-content-length', '--trailer', 'x-sent: all'), `${digest(PAGE)}all`)
  })

  await check('a large upload of stated length is refused early after Expect', async () => {
    assert.equal(await nghttp('/refuse', '--data', uploadFile, '--expect-continue'), 'too large')
  })

  await check('split cookies reach the app as one field, and other repeated fields as sent', async () => {
    const sent = ['cookie: a=1', 'x-tag: one', 'cookie: b=2', 'x-tag: two']
    const fields = JSON.parse(await nghttp('/fields', ...sent.flatMap(field => ['-H', field])))
    assert.deepEqual([fields.cookie, fields['x-tag']], [['a=1; b=2'], ['one', 'two']])
  })
}
