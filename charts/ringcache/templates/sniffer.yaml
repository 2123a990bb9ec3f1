{{- if (.Values.sniffer).enabled }}
{{- $part := list . "sniffer" }}
{{- $sniffer := .Values.sniffer }}
{{- $url := $sniffer.fleetUrl }}
{{- $fleetSecret := $sniffer.fleetSecretName }}
{{- if not $url }}
{{- if not (.Values.valkey).enabled }}
{{- fail "the sniffer needs a server: set sniffer.fleetUrl, or valkey.enabled" }}
{{- end }}
{{- $url = include "ringcache.valkeyUrl" . }}
{{- $fleetSecret = $fleetSecret | default (include "ringcache.valkeySecret" .) }}
{{- end }}
{{- $secrets := dict }}
{{- range $name, $secret := dict "fleet" $fleetSecret "database" $sniffer.databaseSecretName }}
{{- if $secret }}
{{- $_ := set $secrets $name $secret }}
{{- end }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "ringcache.partMetadata" $part | nindent 2 }}
spec:
  replicas: {{ $sniffer.replicas }}
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels:
      {{- include "ringcache.partSelector" $part | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "ringcache.partSelector" $part | nindent 8 }}
        ringcache.io/inject: "false"
    spec:
      {{- include "ringcache.partPodSpec" $part | nindent 6 }}
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: sniffer
          image: {{ include "ringcache.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [/ringcache, sniff]
          args:
            - --admin-listen=[::]:10002
            - {{ print "--fleet-url=" $url | quote }}
            {{- /* Kubernetes expands $(NAME) and $$, and a database's name may hold either. */}}
            {{- range $sniffer.databases }}
            - {{ print "--database=" . | replace "$" "$$" | quote }}
            {{- end }}
            {{- range $sniffer.invalidate }}
            - {{ print "--invalidate=" . | replace "$" "$$" | quote }}
            {{- end }}
            {{- range $name, $_ := $secrets }}
            - --{{ $name }}-secret-dir=/etc/ringcache/{{ $name }}
            {{- end }}
            {{- with $sniffer.logLength }}
            - --log-length={{ int64 . }}
            {{- end }}
            {{- with $sniffer.heartbeat }}
            - --heartbeat={{ . }}
            {{- end }}
            {{- if $sniffer.canary }}
            - --canary
            {{- end }}
          ports:
            - {name: admin, containerPort: 10002}
          readinessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 3
          # Not /healthz: a restart cures no database.
          livenessProbe:
            httpGet: {path: /metrics, port: admin}
            timeoutSeconds: 5
            failureThreshold: 6
          {{- with $secrets }}
          volumeMounts:
            {{- range $name, $_ := . }}
            - {name: {{ $name }}, mountPath: /etc/ringcache/{{ $name }}, readOnly: true}
            {{- end }}
          {{- end }}
          {{- with $sniffer.resources }}
          resources:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          {{- include "ringcache.containerSecurity" . | nindent 10 }}
      {{- with $secrets }}
      volumes:
        {{- range $name, $secret := . }}
        - name: {{ $name }}
          secret: {secretName: {{ $secret | quote }}}
        {{- end }}
      {{- end }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "ringcache.partSelector" $part | nindent 14 }}
{{- end }}
