# One image holds both the controller and the sidecar that it injects.
image:
  # Build it from the Dockerfile, and push it where your nodes can pull it.
  repository: ringcache
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent

# As [{name: registry}]. Injected pods name these Secrets too, so each app's namespace needs a copy.
imagePullSecrets: []

# All replicas serve the webhook; one at a time reconciles.
replicas: 2

resources:
  requests:
    cpu: 50m
    memory: 64Mi
  limits:
    memory: 256Mi

# For the controller's pods.
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""

podDisruptionBudget:
  # Lets a node drain take one replica at a time.
  enabled: true

webhook:
  # How long a new pod waits for the controller before it starts with no sidecar.
  timeoutSeconds: 5
  # Pods of these namespaces never reach the webhook.
  excludedNamespaces: [kube-system]

certManager:
  # Have cert-manager issue the webhook's certificate. Otherwise the controller makes and rotates its own.
  enabled: false

crds:
  # Install and upgrade the RingCachePolicy CRD with the chart. Uninstalling keeps it, and so all policies.
  install: true

tracing:
  # An OpenTelemetry collector, as http://otel-collector.monitoring:4318. Empty means no tracing.
  # It applies to the controller and to sidecars injected from now on. A policy's `tracing` overrides it.
  endpoint: ""
  # HTTP, usually on port 4318, or GRPC, usually on 4317.
  protocol: HTTP
  # The share of new traces that are recorded. A request with a traceparent follows its caller's decision.
  sampleRatio: 0.01

valkey:
  # One Valkey for policies' `fleet`, with no persistence.
  enabled: false
  # One of these two is required. The Secret is in the release's namespace, and has the key `password`.
  password: ""
  existingSecret: ""
  image:
    repository: valkey/valkey
    tag: "8.1"
    pullPolicy: IfNotPresent
  # In mb or gb. Keep it to about two thirds of the memory limit.
  maxmemory: 256mb
  resources:
    requests:
      cpu: 50m
      memory: 384Mi
    limits:
      memory: 384Mi
  # The image's own user is root. Set null where the cluster assigns one.
  runAsUser: 999
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

sniffer:
  # Invalidate what changes in CouchDB or Cloudant databases.
  enabled: false
  # As [http://couchdb.shop:5984/shop].
  databases: []
  # As ["shop.web=tag:doc-{id}"]. Name a fleet before those that read through it.
  invalidate: []
  # A Secret with any of username, password and ca.crt. Both Secrets are in the release's namespace.
  databaseSecretName: ""
  # As a policy's fleet.url and fleet.secretName. With no URL, the chart's Valkey and its Secret are used.
  fleetUrl: ""
  fleetSecretName: ""
  # As the policies' fleet.logLength.
  logLength: 100000
  heartbeat: 5s
  # Keep writing the document ringcache-canary, and be unready unless its invalidation comes round.
  canary: false
  # Each publishes every change.
  replicas: 2
  resources:
    requests:
      cpu: 50m
      memory: 32Mi
    limits:
      memory: 128Mi
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""

podMonitor:
  # Have the Prometheus Operator scrape the controller, the sniffer, and the sidecars of all namespaces.
  enabled: false
  # Those that your Prometheus selects by, such as {release: kube-prometheus-stack}.
  labels: {}
  # As 30s. Empty means Prometheus's own.
  interval: ""

prometheusRule:
  # The alerts in files/alerts.yaml.
  enabled: false
  labels: {}
  # The names of alerts to leave out.
  excludedAlerts: []

grafanaDashboard:
  # files/dashboard.json, in a ConfigMap for Grafana's dashboard sidecar.
  enabled: false
  labels: {grafana_dashboard: "1"}
  annotations: {}
  # Where Grafana looks for dashboards. Empty means the release's namespace.
  namespace: ""

# Names the chart's objects. Empty means the release's name, with -ringcache added unless it has that word.
fullnameOverride: ""
