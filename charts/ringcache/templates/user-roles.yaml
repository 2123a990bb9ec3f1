{{- /* Whoever may view or edit a namespace's Deployments may do the same to its policies. */}}
{{- $reading := list "get" "list" "watch" }}
{{- $writing := list "create" "update" "patch" "delete" "deletecollection" }}
{{- range $role, $verbs := dict "view" $reading "edit" (concat $reading $writing) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "ringcache.fullname" $ }}-{{ $role }}
  labels:
    {{- include "ringcache.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - apiGroups: [ringcache.io]
    resources: [ringcachepolicies]
    verbs: {{ toJson $verbs }}
{{- end }}
