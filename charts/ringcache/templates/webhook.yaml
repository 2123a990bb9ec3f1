{{- $name := include "ringcache.fullname" . -}}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata:
  name: {{ $name | quote }}
  labels:
    {{- include "ringcache.labels" . | nindent 4 }}
  {{- if .Values.certManager.enabled }}
  annotations:
    cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/{{ $name }}
  {{- end }}
webhooks:
  - name: inject.ringcache.io
    admissionReviewVersions: [v1]
    sideEffects: None
    # A pod with no sidecar still serves, so no pod is ever refused for want of one.
    failurePolicy: Ignore
    reinvocationPolicy: IfNeeded
    timeoutSeconds: {{ .Values.webhook.timeoutSeconds }}
    clientConfig:
      service: {name: {{ $name | quote }}, namespace: {{ .Release.Namespace | quote }}, port: 443, path: /inject}
    rules:
      - apiGroups: [""]
        apiVersions: [v1]
        resources: [pods]
        operations: [CREATE]
        scope: Namespaced
    {{- with .Values.webhook.excludedNamespaces }}
    namespaceSelector:
      matchExpressions:
        - {key: kubernetes.io/metadata.name, operator: NotIn, values: {{ toJson . }}}
    {{- end }}
    objectSelector:
      matchExpressions:
        - {key: ringcache.io/inject, operator: NotIn, values: ["false"]}
