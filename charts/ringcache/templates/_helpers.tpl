{{- define "ringcache.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-ringcache" .Release.Name) (contains "ringcache" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 63 | trimSuffix "-" -}}
{{- end }}

{{- define "ringcache.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "ringcache.selector" -}}
app.kubernetes.io/name: ringcache
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "ringcache.labels" -}}
{{ include "ringcache.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* The metadata of an object in the release's namespace. */}}
{{- define "ringcache.metadata" -}}
name: {{ include "ringcache.fullname" . | quote }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "ringcache.labels" . | nindent 2 }}
{{- end }}

{{/* The chart's labels and a user's, given as (list $ LABELS). */}}
{{- define "ringcache.labelsWith" -}}
{{ merge (include "ringcache.labels" (first .) | fromYaml) (last . | default dict) | toYaml }}
{{- end }}

{{/* The next four are for Valkey and the sniffer, and take (list $ PART). */}}
{{- define "ringcache.partName" -}}
{{ include "ringcache.fullname" (first .) | trunc 55 | trimSuffix "-" }}-{{ last . }}
{{- end }}

{{/* A name of its own keeps a part out of the controller's Service and disruption budget. */}}
{{- define "ringcache.partSelector" -}}
app.kubernetes.io/name: ringcache-{{ last . }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- end }}

{{- define "ringcache.partMetadata" -}}
name: {{ include "ringcache.partName" . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- $labels := include "ringcache.labels" (first .) | fromYaml }}
  {{- merge (include "ringcache.partSelector" . | fromYaml) $labels | toYaml | nindent 2 }}
{{- end }}

{{- define "ringcache.partPodSpec" -}}
automountServiceAccountToken: false
enableServiceLinks: false
{{ include "ringcache.placement" (list (first .) (get (first .).Values (last .))) }}
{{- end }}

{{/* Where a pod may run and how it pulls, given (list $ VALUES). */}}
{{- define "ringcache.placement" -}}
nodeSelector:
  {{- merge (dict "kubernetes.io/os" "linux") ((last .).nodeSelector | default dict) | toYaml | nindent 2 }}
{{- $optional := pick (last .) "affinity" "priorityClassName" "tolerations" }}
{{- range $key, $value := set $optional "imagePullSecrets" (first .).Values.imagePullSecrets }}
{{- if $value }}
{{ dict $key $value | toYaml }}
{{- end }}
{{- end }}
{{- end }}

{{- define "ringcache.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{- define "ringcache.valkeyUrl" -}}
redis://{{ include "ringcache.partName" (list . "valkey") }}.{{ .Release.Namespace }}:6379
{{- end }}

{{- define "ringcache.valkeySecret" -}}
{{ .Values.valkey.existingSecret | default (include "ringcache.partName" (list . "valkey")) }}
{{- end }}
