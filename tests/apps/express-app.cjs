// A small site with logins. It has the same routes as django_app.py.
const { randomUUID } = require('node:crypto')
const { join } = require('node:path')
const express = require('express')
const session = require('express-session')

const app = express()
const gates = new Map()

function latch () {
  const parts = {}
  parts.done = new Promise(resolve => { parts.set = resolve })
  return parts
}

function gate (name) {
  if (!gates.has(name)) gates.set(name, { reached: latch(), opened: latch() })
  return gates.get(name)
}

// A request with X-Gate waits for /open, so that a herd gathers behind it.
app.use(async (request, response, next) => {
  if (request.get('X-Gate')) {
    const { reached, opened } = gate(request.get('X-Gate'))
    reached.set()
    await opened.done
  }
  next()
})
app.get('/open/:name', async (request, response) => {
  const { reached, opened } = gate(request.params.name)
  await reached.done
  opened.set()
  response.end()
})

app.use('/static', express.static(join(__dirname, 'static'), { maxAge: '1h' }))
app.use(express.urlencoded({ extended: false }))
app.use(session({ secret: randomUUID(), resave: false, saveUninitialized: false }))
app.use((request, response, next) => {
  const forged = request.method === 'POST' && !(request.session.token && request.session.token === request.get('X-CSRFToken'))
  return forged ? response.sendStatus(403) : next()
})

const cacheControl = value => (request, response, next) => {
  response.set('Cache-Control', value)
  next()
}
const whoAmI = (request, response) => response.send(`user=${request.session.user ?? 'anonymous'}`)
const form = (request, response) => {
  request.session.token ??= randomUUID()
  response.send(`token=${request.session.token}`)
}

app.get('/public', cacheControl('public, max-age=600'), (request, response) => response.send(randomUUID()))
app.get('/account', whoAmI)
app.get('/inbox', cacheControl('no-cache'), whoAmI)
app.get('/settings', cacheControl('private, max-age=600'), whoAmI)
app.get('/greeting', cacheControl('max-age=600'), (request, response) => whoAmI(request, response.vary('Cookie')))
app.get('/dashboard', cacheControl('public, max-age=600'), (request, response) => whoAmI(request, response.vary('Cookie')))
app.get('/landing', cacheControl('public, max-age=600'), form)
app.get('/login', form)
app.post('/login', (request, response, next) => request.session.regenerate(error => {
  if (error) return next(error)
  request.session.user = request.body.user
  response.redirect('/account')
}))
// destroy() leaves the cookie in the browser, where it would go on selecting the user's copies of Vary: Cookie pages.
app.post('/logout', (request, response) => request.session.destroy(() => response.clearCookie('connect.sid').redirect('/account')))
app.post('/comment', whoAmI)

const server = app.listen(0, '127.0.0.1', () => console.log(`listening on 127.0.0.1:${server.address().port}`))
// Never closing an idle connection keeps a POST from racing with that close.
server.keepAliveTimeout = 0
