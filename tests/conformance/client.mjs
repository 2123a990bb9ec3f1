// Runs some cases and prints their results. The suite can run a case only once in a process, so each attempt gets its own.
import { createRequire } from 'node:module'
import { cases, load, pathOf } from './suite.mjs'

const CASES_AT_ONCE = 50
const [address, ...ids] = process.argv.slice(2)
const nodeFetch = createRequire(pathOf('package.json'))('node-fetch')
const { runTests, getResults } = await load('client/runner.mjs')

// No redirect is followed, so no case can lead away from loopback.
const boundedFetch = (url, init) => nodeFetch(url, { ...init, follow: 0, timeout: 30_000 })

await runTests([{ tests: cases.filter(test => ids.includes(test.id)) }], boundedFetch, false, `http://${address}`, CASES_AT_ONCE)
console.log(JSON.stringify(getResults()))
