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

# Names the chart's objects. Empty means the release's name, with -ringcache added unless it has that word.
fullnameOverride: ""
