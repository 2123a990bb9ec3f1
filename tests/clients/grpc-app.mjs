// An h2c gRPC server whose messages are plain bytes.
import { EventEmitter } from 'node:events'
import { createRequire } from 'node:module'
import { promisify } from 'node:util'

export const grpc = createRequire(import.meta.url)('@grpc/grpc-js')

// No other test binds this address, so the port is still free after a restart.
const HOST = '127.0.0.3'
export const OPTIONS = { 'grpc.max_receive_message_length': -1 }
export const DETAILS = Buffer.from([0, 1, 254, 255])

const same = bytes => bytes
const method = (name, requestStream, responseStream) => [name, {
  path: `/test.Echo/${name}`,
  requestStream,
  responseStream,
  requestSerialize: same,
  requestDeserialize: same,
  responseSerialize: same,
  responseDeserialize: same
}]
export const SERVICE = Object.fromEntries([
  ...['echo', 'fail', 'hang'].map(name => method(name, false, false)),
  method('watch', false, true),
  method('join', true, false),
  method('chat', true, true)
])

export function metadata (fields) {
  const all = new grpc.Metadata()
  for (const [name, value] of fields) all.add(name, value)
  return all
}

/** The app emits `call` with each call to `hang`, `watch` and `chat`. */
export async function startGrpcApp (port = 0) {
  const app = new EventEmitter()
  const server = new grpc.Server(OPTIONS)
  server.addService(SERVICE, {
    echo (call, answer) {
      call.sendMetadata(metadata(call.metadata.get('x-tag').map(tag => ['x-tag', tag])))
      answer(null, call.request, metadata(call.metadata.get('x-key-bin').map(key => ['x-key-bin', key])))
    },
    fail (call, answer) {
      if (String(call.request) === 'after headers') call.sendMetadata(metadata([]))
      answer({ code: grpc.status.NOT_FOUND, details: 'no café: 100%', metadata: metadata([['x-details-bin', DETAILS]]) })
    },
    hang: call => app.emit('call', call),
    watch: call => app.emit('call', call),
    join (call, answer) {
      const parts = []
      call.on('data', part => parts.push(part)).on('end', () => answer(null, Buffer.concat(parts)))
    },
    chat (call) {
      call.on('data', message => call.write(message))
      app.emit('call', call)
    }
  })
  port = await promisify(server.bindAsync).call(server, `${HOST}:${port}`, grpc.ServerCredentials.createInsecure())
  return Object.assign(app, { server, port, address: `${HOST}:${port}` })
}
