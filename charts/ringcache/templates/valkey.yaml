{{- if (.Values.valkey).enabled }}
{{- $part := list . "valkey" }}
{{- $valkey := .Values.valkey }}
{{- if eq (empty $valkey.password) (empty $valkey.existingSecret) }}
{{- fail "Valkey needs one password: set either valkey.password or valkey.existingSecret" }}
{{- end }}
{{- if $valkey.password }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "ringcache.partMetadata" $part | nindent 2 }}
data:
  password: {{ $valkey.password | b64enc | quote }}
---
{{- end }}
apiVersion: v1
kind: Service
metadata:
  {{- include "ringcache.partMetadata" $part | nindent 2 }}
spec:
  selector:
    {{- include "ringcache.partSelector" $part | nindent 4 }}
  ports:
    - {name: redis, port: 6379, targetPort: redis}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "ringcache.partMetadata" $part | nindent 2 }}
spec:
  replicas: 1
  # Two servers at once would split each fleet in two.
  strategy: {type: Recreate}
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
        {{- with $valkey.runAsUser }}
        runAsUser: {{ int64 . }}
        {{- end }}
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: valkey
          image: {{ printf "%s:%s" $valkey.image.repository $valkey.image.tag | quote }}
          imagePullPolicy: {{ $valkey.image.pullPolicy }}
          # The server gets the password's hash on its standard input, so no character of it needs quoting.
          command:
            - sh
            - -ec
            - |
              password=$(tr -d '\r\n' </etc/valkey-secret/password)
              : "${password:?is empty in the Secret}"
              hash=$(printf %s "$password" | sha256sum)
              exec valkey-server - <<END
              user default on #${hash%% *} ~* &* +@all
              maxmemory {{ $valkey.maxmemory }}
              maxmemory-policy volatile-lru
              save ""
              appendonly no
              END
          ports:
            - {name: redis, containerPort: 6379}
          readinessProbe:
            tcpSocket: {port: redis}
            periodSeconds: 2
            timeoutSeconds: 3
          volumeMounts:
            - {name: secret, mountPath: /etc/valkey-secret, readOnly: true}
          {{- with $valkey.resources }}
          resources:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          {{- include "ringcache.containerSecurity" . | nindent 10 }}
      volumes:
        - name: secret
          secret:
            secretName: {{ include "ringcache.valkeySecret" . | quote }}
            items: [{key: password, path: password}]
{{- end }}
