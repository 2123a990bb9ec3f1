rules:
- match: {path: /a/*, host: '*', cookie: lang}
  forceTTL: &t 1h
  maxTTL: *t
  key: {dropQuery: [utm_*], sortQuery: true, headers: [x-tenant], cookies: []}
  writes:
    invalidatePaths: [/b/$1*]
    invalidateTags:
    - a
