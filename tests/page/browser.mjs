// Opens the page in headless Chromium, and keeps what it asked for and what it complained of.
import { createRequire } from 'node:module'

// Unlike `import`, `require` looks in NODE_PATH.
const { chromium } = createRequire(import.meta.url)('playwright-core')

export async function openPage (url) {
  // Chromium's sandbox refuses to run as root.
  const chromiumSandbox = process.getuid() !== 0
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM, chromiumSandbox })
  const page = await browser.newPage({ viewport: { width: 1200, height: 900 } })
  const requested = new Set()
  const errors = []
  page.on('request', request => requested.add(request.url()))
  page.on('pageerror', error => errors.push(error.message))
  page.on('console', message => ['error', 'warning'].includes(message.type()) && errors.push(message.text()))
  await page.goto(url)
  await page.locator('main').waitFor()
  return { browser, page, requested, errors }
}
