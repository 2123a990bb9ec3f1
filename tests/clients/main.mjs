// Runs each client's checks through a sidecar with default settings, with and without TLS.
import { startApp } from './app.mjs'
import { checkCurl } from './curl.mjs'
import { checkGrpc } from './grpc.mjs'
import { checkNghttp } from './nghttp.mjs'
import { startSidecar } from './sidecar.mjs'
import { checkEvents, checkWebSocket } from './streams.mjs'

const CHECK_LIMIT_MS = 30_000
const CLIENTS = { curl: checkCurl, nghttp: checkNghttp, ws: checkWebSocket, events: checkEvents, gRPC: checkGrpc }
let passed = 0
let failed = 0

const checker = name => async (sentence, body) => {
  const overdue = new Promise((resolve, reject) => setTimeout(reject, CHECK_LIMIT_MS, new Error('it did not finish')))
  try {
    await Promise.race([overdue, body()])
    passed++
    console.log(`ok   ${name}: ${sentence}`)
  } catch (error) {
    failed++
    console.log(`FAIL ${name}: ${sentence}\n${error.stack}`)
  }
}

for (const secure of [false, true]) {
  const app = await startApp()
  const sidecar = await startSidecar(app.address, { secure })
  for (const [name, checkClient] of Object.entries(CLIENTS)) {
    await checkClient(checker(`${name}, ${secure ? 'TLS' : 'plain'}`), { app, sidecar, secure })
  }
}
console.log(`${passed} passed, ${failed} failed`)
process.exit(failed === 0 ? 0 : 1)
