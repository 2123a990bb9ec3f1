import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { networkInterfaces } from 'node:os'
import { join } from 'node:path'
import { scratch } from '../conformance/processes.mjs'
import { digest, PAGE, startApp } from './app.mjs'
import { certificateFile, run, startSidecar } from './sidecar.mjs'

const STREAM_ERROR = 92
// curl's statuses for a partial file, a failed read and a reset HTTP/2 stream.
const CUT_OFF = [18, 56, STREAM_ERROR]
const UPLOAD = randomBytes(16 << 20)
export const uploadFile = join(scratch, 'upload')
writeFileSync(uploadFile, UPLOAD)

async function attempt (url, ...flags) {
  const report = '%{stderr}%{http_code}\n%{http_version}\n%{size_upload}\n%header{cache-status}\n%{errormsg}'
  const { exit, output, errors } = await run('curl', ['-q', '-s', '--globoff', '--cacert', certificateFile, '-w', report, ...flags, url])
  const [status, version, uploaded, cache, error] = errors.split('\n')
  return { exit, body: output, status: Number(status), version, uploaded: Number(uploaded), cache, error }
}

export async function curl (url, ...flags) {
  const answer = await attempt(url, ...flags)
  assert.equal(answer.exit, 0, answer.error)
  return answer
}

export async function assertCached (app, sidecar, path, ...flags) {
  const [first, second] = [await curl(sidecar.url + path, ...flags), await curl(sidecar.url + path, ...flags)]
  assert.deepEqual([first.body, second.body].map(digest), [PAGE, PAGE].map(digest))
  assert.match(second.cache, /; hit/)
  assert.equal(app.timesAsked(path), 1)
  return second
}

export async function checkCurl (check, { app, sidecar, secure }) {
  const protocols = [
    ['HTTP/1.0', /^1(\.0)?$/, '--http1.0', '--no-alpn'],
    ['HTTP/1.1', /^1\.1$/, '--http1.1'],
    ['HTTP/2', /^2$/, secure ? '--http2' : '--http2-prior-knowledge']
  ]
  for (const [name, version, ...flags] of protocols) {
    await check(`${name} gets a page, then a hit`, async () => {
      assert.match((await assertCached(app, sidecar, `/page/${name}`, ...flags)).version, version)
    })

    await check(`${name} gets a body of unstated length whole`, async () => {
      assert.equal(digest((await curl(`${sidecar.url}/trailers/${name}`, ...flags)).body), digest(PAGE))
    })

    await check(`${name} gets ranges of a miss and of a hit`, async () => {
      for (const [range, expected] of [['100000-100099', PAGE.slice(100_000, 100_100)], ['-50', PAGE.slice(-50)]]) {
        const { status, body } = await curl(`${sidecar.url}/page/range/${name}`, ...flags, '--range', range)
        assert.deepEqual([status, body], [206, expected])
      }
      assert.equal(app.timesAsked(`/page/range/${name}`), 1)
    })

    for (const framing of ['sized', 'chunked']) {
      await check(`${name} fails on a ${framing} body that is cut off, which is not stored`, async () => {
        const path = `/cut/${framing}/${name}`
        for (const times of [1, 2]) {
          const { exit, error } = await attempt(sidecar.url + path, ...flags)
          assert.ok(CUT_OFF.includes(exit), `curl ended with ${exit}: ${error}`)
          assert.equal(app.timesAsked(path), times)
        }
      })
    }
  }

  // curl outwaits the check, so a missing 100 is a failure.
  const expecting = ['--upload-file', uploadFile, '-H', 'Expect: 100-continue', '--expect100-timeout', '60']
  for (const [name, , ...flags] of protocols.slice(1)) {
    await check(`${name} uploads 16 MiB after Expect`, async () => {
      assert.equal((await curl(`${sidecar.url}/upload`, ...flags, ...expecting)).body, digest(UPLOAD))
    })

    await check(`${name} is refused early after Expect`, async () => {
      const { exit, status, body, uploaded } = await attempt(`${sidecar.url}/refuse`, ...flags, ...expecting)
      assert.equal(status, 413)
      // When refused, curl 7 ends an HTTP/2 upload short of its stated length. That is malformed (RFC 9113 8.1.1), and
      // the reset that it earns races with the answer's body. The nghttp check is strict about that body.
      if (name !== 'HTTP/2' || exit !== STREAM_ERROR) assert.deepEqual([exit, body], [0, 'too large'])
      assert.ok(uploaded < UPLOAD.length, `${uploaded} bytes were sent`)
    })
  }

  if (!secure) {
    await check('an offer to upgrade to h2c is answered over HTTP/1.1, from the cache', async () => {
      assert.equal((await assertCached(app, sidecar, '/page/h2c', '--http2')).version, '1.1')
    })
  }

  await check('an app that listens only on 127.0.0.2 is reached', async () => {
    const app = await startApp('127.0.0.2')
    await assertCached(app, await startSidecar(app.address, { secure }), '/page')
  })

  if (Object.values(networkInterfaces()).flat().some(({ address }) => address === '::1')) {
    await check('client, sidecar and app speak IPv6', async () => {
      const app = await startApp('::1')
      const sidecar = await startSidecar(app.address, { secure, host: '[::1]' })
      await assertCached(app, sidecar, '/page')
      const fields = JSON.parse((await curl(`${sidecar.url}/fields`)).body)
      assert.deepEqual([fields.host, fields['x-forwarded-for']], [[sidecar.address], ['::1']])
    })
  } else {
    console.log('skip IPv6: loopback has no ::1')
  }
}
