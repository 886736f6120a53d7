{{- define "smms.labels" -}}
app.kubernetes.io/name: smms
app.kubernetes.io/instance: {{ .Release.Name }}
{{- end }}
