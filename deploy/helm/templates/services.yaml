apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}
  labels: {{- include "smms.labels" . | nindent 4 }}
spec:
  type: {{ .Values.service.type }}
  # A console's session is kept by one node.
  sessionAffinity: ClientIP
  selector: {{- include "smms.labels" . | nindent 4 }}
  ports:
    - { name: grpc, port: 7443 }
    - { name: console, port: 7444 }
---
# Gives each node a name of its own, which must last while it hands its points over.
apiVersion: v1
kind: Service
metadata:
  name: {{ .Release.Name }}-nodes
  labels: {{- include "smms.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "smms.labels" . | nindent 4 }}
  ports:
    - { name: grpc, port: 7443 }
