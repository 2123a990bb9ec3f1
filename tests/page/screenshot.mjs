// Photographs the page after a minute of load, which is what fills its plots.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import { setTimeout as pause } from 'node:timers/promises'
import { openPage } from './browser.mjs'
import { startShop, visit } from './shop.mjs'
import { configure, startSidecar } from './sidecar.mjs'

const LOAD_MS = 57_000
const STEP_MS = 250
const IMAGE_LIMIT_BYTES = 150_000

configure({ capacity: '16Mi', slotCount: 2000, policy: { name: 'shop', uid: '1', generation: 1 } })
const sidecar = await startSidecar(await startShop())
const { browser, page } = await openPage(`http://${sidecar.admin}/`)
const began = Date.now()
for (let step = 0; Date.now() - began < LOAD_MS; step++) {
  await Promise.all([visit(sidecar.address, Math.round(80 + 20 * Math.sin(step / 20))), pause(STEP_MS)])
}
const image = execFileSync('pngquant', ['--nofs', '-'], { input: await page.screenshot({ fullPage: true }) })
await browser.close()
assert.ok(image.length < IMAGE_LIMIT_BYTES, `the image has ${image.length} bytes`)
writeFileSync(process.argv[2], image)
process.exit(0)
