// The generated part of docs/conformance.md.
import { readFileSync, writeFileSync } from 'node:fs'
import deviations from './deviations.mjs'
import { kindOf, passes, peers, score, scored } from './suite.mjs'

const PAGE = new URL('../../docs/conformance.md', import.meta.url)
const MARKER = '<!-- The rest is written by tests/conformance/run --update. -->\n'

const row = cells => `| ${cells.join(' | ')} |`
const table = (heads, rows) => [row(heads), `|${'---|'.repeat(heads.length)}`, ...rows.map(row)].join('\n')

function render (runs) {
  const scores = ({ name, results }) => {
    const unrecorded = scored.filter(test => !(test.id in results) && !passes(test, results))
    return [name, score('required', results), score('optimal', results), unrecorded.length]
  }
  const ours = runs.map(({ mode, results }) => ({ name: `**ringcache, ${mode}**`, results }))
  const label = id => `\`${id}\`${scored.some(test => test.id === id && kindOf(test) === 'required') ? ' (required)' : ''}`
  const listed = deviations.map(({ ids, only, reason }) => [ids.map(label).join(', '), only ?? 'both', reason])
  return [
    '\n## Scores',
    table(['cache', 'required', 'optimal', 'cases with no result'], [...ours, ...peers].map(scores)),
    '## Deviations',
    table(['cases', 'mode', 'reason'], listed)
  ].join('\n\n') + '\n'
}

function wanted (runs) {
  return readFileSync(PAGE, 'utf8').split(MARKER)[0] + MARKER + render(runs)
}

export const pageIsCurrent = runs => readFileSync(PAGE, 'utf8') === wanted(runs)
export const updatePage = runs => writeFileSync(PAGE, wanted(runs))
