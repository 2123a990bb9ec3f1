# The cache before the API, whose answers state their own lifetime and tags.
fleet:
  url: redis://valkey:6379
  name: cooked
