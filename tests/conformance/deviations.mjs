// The required and optimal cases that do not pass. `only` names the mode, where it is not both.
const each = (prefix, ...endings) => endings.map(ending => prefix + ending)

export default [
  {
    ids: each('age-parse-', 'nonnumeric', 'negative', 'float', 'parameter', 'numeric-parameter'),
    reason: 'The case takes an invalid `Age` to mean stale. RFC 9111, section 5.1, has the field ignored.'
  },
  {
    ids: each('age-parse-', 'prefix-twoline', 'dup-0', 'dup-0-twoline', 'dup-old'),
    reason: 'The case takes a repeated `Age` to mean stale. RFC 9111, section 5.1, has the first value used.'
  },
  {
    ids: each('stale-close-', 'must-revalidate', 'proxy-revalidate', 'no-cache', 's-maxage=2'),
    reason: 'The app hangs up, and ringcache answers with an error, not the stale entry. The case looks for a header from the answer that the app never sent, so it counts any error as a hit.'
  },
  {
    ids: ['conditional-lm-fresh-no-lm'],
    reason: 'The case wants a 304 though the stored `Date` is later than `If-Modified-Since`. By RFC 9111, section 4.3.2, `Date` stands in for a missing `Last-Modified`, which gives a 200.'
  },
  {
    ids: each('partial-store-partial-', 'reuse-partial', 'reuse-partial-byterange', 'reuse-partial-absent', 'reuse-partial-suffix', 'complete'),
    reason: 'Parts (206) are never stored. Ranges are cut from a whole body.'
  },
  {
    ids: ['method-POST'],
    reason: 'The answer to a POST is stored only by [rule](rules.md).'
  },
  {
    ids: ['vary-normalise-lang-order'],
    reason: 'Apps pick the first of equally weighted languages, so order in `Accept-Language` matters.'
  },
  {
    ids: ['vary-normalise-space'],
    reason: 'Whitespace may have meaning in a field of unknown syntax.'
  },
  {
    ids: [200, 203, 204, 404, 405, 410, 414, 501, 599].map(status => `heuristic-${status}-cached`),
    only: 'defaults',
    reason: 'A response with no lifetime may be personal, so it needs `heuristicFreshness: true`.'
  },
  {
    ids: ['headers-store-Set-Cookie', '304-etag-update-response-Set-Cookie', 'other-set-cookie'],
    only: 'defaults',
    reason: 'A stored cookie would go to every client, so it needs `setCookie: Share`.'
  }
]
