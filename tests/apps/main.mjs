// Starts each app behind a sidecar with default settings, and runs the checks on it.
import { fileURLToPath } from 'node:url'
import { startServer, startSidecar } from '../conformance/processes.mjs'
import { checkSite } from './checks.mjs'

const APPS = [
  ['Express', process.execPath, 'express-app.cjs'],
  ['Django', process.env.PYTHON, 'django_app.py']
]
let passed = 0
let failed = 0

for (const [name, interpreter, file] of APPS) {
  const app = await startServer(interpreter, [fileURLToPath(new URL(file, import.meta.url))])
  await checkSite({ address: await startSidecar(app), owners: new Map() }, async (sentence, body) => {
    try {
      await body()
      passed++
      console.log(`ok   ${name}: ${sentence}`)
    } catch (error) {
      failed++
      console.log(`FAIL ${name}: ${sentence}\n${error.stack}`)
    }
  })
}
console.log(`${passed} passed, ${failed} failed`)
process.exit(failed === 0 ? 0 : 1)
