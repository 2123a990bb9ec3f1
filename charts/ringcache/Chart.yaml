apiVersion: v2
name: ringcache
description: A caching sidecar, injected beside your pods and tuned with a RingCachePolicy
type: application
version: 0.1.0
appVersion: 0.1.0
# Native sidecars and in-place resize.
kubeVersion: ">=1.33.0-0"
keywords: [cache, http, sidecar]
