// An HTTP/1.1 app, in the tests' own process so that they can see and steer it.
import { createHash, randomBytes } from 'node:crypto'
import { EventEmitter, once } from 'node:events'
import { createServer } from 'node:http'
import { createRequire } from 'node:module'

const { WebSocketServer } = createRequire(import.meta.url)('ws')

export const PAGE = randomBytes(150_000).toString('hex')
export const digest = bytes => createHash('sha256').update(bytes).digest('hex')
const PUBLIC = { 'cache-control': 'max-age=3600' }

/** The app emits `subscriber` with each event stream's response, and `tunnel` with each WebSocket. */
export async function startApp (host = '127.0.0.1') {
  const app = new EventEmitter()
  const asked = []
  const routes = {
    page (request, response) {
      response.writeHead(200, { ...PUBLIC, 'content-length': PAGE.length }).end(PAGE)
    },
    fields (request, response) {
      response.end(JSON.stringify(request.headersDistinct))
    },
    upload (request, response) {
      const hash = createHash('sha256')
      request.on('data', chunk => hash.update(chunk))
      request.on('end', () => response.end(hash.digest('hex') + (request.trailers['x-sent'] ?? '')))
    },
    refuse (request, response) {
      response.writeHead(413).end('too large')
    },
    trailers (request, response) {
      response.writeHead(200, { ...PUBLIC, trailer: 'x-digest' }).write(PAGE)
      response.addTrailers({ 'x-digest': digest(PAGE) })
      response.end()
    },
    cut (request, response) {
      const length = request.url.includes('sized') ? { 'content-length': 2 * PAGE.length } : {}
      response.writeHead(200, { ...PUBLIC, ...length }).write(PAGE, () => request.socket.end())
    },
    events (request, response) {
      response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders()
      app.emit('subscriber', response)
    }
  }
  const route = (request, response) => {
    asked.push(request.url)
    routes[request.url.split('/')[1]](request, response)
  }
  const server = createServer(route).on('checkContinue', (request, response) => {
    if (request.url !== '/refuse') response.writeContinue()
    route(request, response)
  })
  new WebSocketServer({ server, handleProtocols: offered => [...offered].at(-1) }).on('connection', socket => {
    socket.on('message', (data, binary) => socket.send(data, { binary }))
    app.emit('tunnel', socket)
  })
  await once(server.listen(0, host), 'listening')
  return Object.assign(app, {
    address: `${host.includes(':') ? `[${host}]` : host}:${server.address().port}`,
    timesAsked: path => asked.filter(other => other === path).length
  })
}
