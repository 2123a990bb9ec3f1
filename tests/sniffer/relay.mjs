// Passes connections on to a loopback port. While it is frozen they stay open and their bytes wait.
import { connect, createServer } from 'node:net'
import { listen } from './processes.mjs'

export async function startRelay (port) {
  const links = new Set()
  const requests = []
  let freezes = () => false

  const server = createServer({ noDelay: true }, client => {
    const link = { sockets: [client, connect({ port, host: '127.0.0.1', noDelay: true })], request: '' }
    links.add(link)
    client.once('data', chunk => requests.push(link.request = chunk.toString('latin1')))
    for (const [from, to] of [link.sockets, link.sockets.toReversed()]) {
      from.on('data', chunk => {
        if (freezes(link.request)) from.pause().unshift(chunk)
        else to.write(chunk)
      })
      from.on('error', () => to.destroy()).on('close', () => {
        to.end()
        links.delete(link)
      })
    }
  })

  return {
    port: await listen(server),
    /** How many connections have had `text` in their first bytes. */
    count: text => requests.filter(request => request.includes(text)).length,
    /** Only connections whose first bytes contain `text`, if it is given. */
    freeze (text = '') {
      freezes = request => request.includes(text)
    },
    /** The present connections go silent for good and new ones pass, as when a NAT has forgotten them. */
    forget () {
      for (const { sockets } of links) sockets.forEach(socket => socket.removeAllListeners('data'))
    },
    release () {
      freezes = () => false
      for (const { sockets } of links) sockets.forEach(socket => socket.resume())
    }
  }
}
