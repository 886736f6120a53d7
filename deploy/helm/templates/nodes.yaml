{{- $service := printf "%s.%s.svc" .Release.Name .Release.Namespace }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "smms.labels" . | nindent 4 }}
spec:
  serviceName: {{ .Release.Name }}-nodes
  replicas: {{ .Values.replicas }}
  podManagementPolicy: Parallel
  # Time for the shares to spread again, before the next node restarts.
  minReadySeconds: 10
  selector:
    matchLabels: {{- include "smms.labels" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "smms.labels" . | nindent 8 }}
      annotations:
        checksum/settings: {{ .Values.settings | sha256sum }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "smms.labels" . | nindent 14 }}
      containers:
        - name: smms
          image: {{ .Values.image | quote }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          env:
            - name: POD
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: SMMS_SERVER__STORE
              valueFrom: { secretKeyRef: { name: {{ .Values.secrets.database | quote }}, key: url } }
            - name: SMMS_SERVER__ADVERTISE
              value: {{ .Values.advertise | default (printf "$(POD).%s-nodes.%s.svc" .Release.Name .Release.Namespace) | quote }}
            - name: SMMS_TLS__HOSTS
              value: {{ concat (list .Release.Name $service) .Values.hosts | toJson | quote }}
            - name: SMMS_DELIVERY__OUTBOX
              value: /var/spool/smms
            - name: SMMS_SETTINGS
              value: /etc/smms/settings/settings.toml
          ports:
            - { name: grpc, containerPort: 7443 }
            - { name: console, containerPort: 7444 }
          startupProbe:
            httpGet: { path: /healthz, port: console, scheme: HTTPS }
            periodSeconds: 2
            failureThreshold: 300
          readinessProbe:
            httpGet: { path: /readyz, port: console, scheme: HTTPS }
            periodSeconds: 2
            failureThreshold: 1
          # A node that starts again closes its ports while it loads the fleet.
          livenessProbe:
            httpGet: { path: /healthz, port: console, scheme: HTTPS }
            periodSeconds: 10
            failureThreshold: 30
          resources: {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts:
            - { name: folder, mountPath: /var/lib/smms }
            {{- range list "ca.pem" "ca.key" "admin.token" "collector.pem" }}
            - { name: identity, mountPath: /var/lib/smms/{{ . }}, subPath: {{ . }}, readOnly: true }
            {{- end }}
            - { name: identity, mountPath: /etc/smms/secret, readOnly: true }
            - { name: settings, mountPath: /etc/smms/settings, readOnly: true }
            - { name: outbox, mountPath: /var/spool/smms }
      volumes:
        - { name: folder, emptyDir: {} }
        - { name: identity, secret: { secretName: {{ .Values.secrets.identity | quote }}, defaultMode: 288 } }
        - { name: settings, configMap: { name: {{ .Release.Name }} } }
        - { name: outbox, persistentVolumeClaim: { claimName: {{ .Values.outboxClaim | quote }} } }
