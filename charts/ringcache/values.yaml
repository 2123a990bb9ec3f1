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

podMonitor:
  # Have the Prometheus Operator scrape the controller, and the sidecars of all namespaces.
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
