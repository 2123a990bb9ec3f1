// The installed suite: its cases, and its own way of judging them.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'

export const pathOf = file => join(process.env.SUITE, file)
export const load = file => import(pathToFileURL(pathOf(file)))

// The index leaves out the Surrogate-Control group.
const { default: groups } = await load('tests/index.mjs')
const { determineTestResult } = await load('lib/display.mjs')
const { default: published } = await load('results/index.mjs')

export const cases = groups.flatMap(group => group.tests).filter(test => !test.browser_only)
export const kindOf = test => test.kind ?? 'required'
export const scored = cases.filter(test => kindOf(test) !== 'check')

const PASS = determineTestResult([{ tests: [{ id: 'passing' }] }], 'passing', { passing: true })
export const passes = (test, results) => determineTestResult(groups, test.id, results) === PASS

export function score (kind, results) {
  const all = cases.filter(test => kindOf(test) === kind)
  return `${all.filter(test => passes(test, results)).length} / ${all.length}`
}

export function withDependencies (test) {
  const dependencies = cases.filter(other => test.depends_on?.includes(other.id))
  return [test, ...dependencies.flatMap(withDependencies)]
}

export const peers = published
  .filter(peer => peer.type !== 'browser')
  .map(peer => ({ name: `${peer.name} ${peer.version}`, results: JSON.parse(readFileSync(pathOf(`results/${peer.file}`))) }))
