{{- $name := include "ringcache.fullname" . -}}
# Filled in the cluster: a certificate made in a template would differ at every rendering.
apiVersion: v1
kind: Secret
metadata:
  name: {{ $name }}-webhook
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "ringcache.labels" . | nindent 4 }}
type: Opaque
{{- if .Values.certManager.enabled }}
---
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  {{- include "ringcache.metadata" . | nindent 2 }}
spec:
  selfSigned: {}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "ringcache.metadata" . | nindent 2 }}
spec:
  secretName: {{ $name }}-webhook
  dnsNames: [{{ $name }}.{{ .Release.Namespace }}.svc]
  privateKey: {algorithm: ECDSA, encoding: PKCS8}
  issuerRef: {kind: Issuer, name: {{ $name | quote }}}
{{- end }}
