# docs/deploying.md says how to make the secrets and the volume.

# Build it from deploy/Containerfile. None is published.
image: smms:0.1.0
replicas: 3

secrets:
  # Has the key `url`: postgres://…
  database: smms-database
  # Has ca.pem, ca.key, admin.token and collector.pem. All its keys are in /etc/smms/secret.
  identity: smms-identity

# A claim that every node can write (ReadWriteMany), for delivered files.
outboxClaim: smms-outbox

# Names that callers reach the nodes by, beside the service's own.
hosts: []
# Where collectors reach one node. $(POD) is its name. By default that is inside Kubernetes only.
advertise: ""
# The rest of the settings file.
settings: ""

service:
  type: ClusterIP

resources:
  requests:
    cpu: "2"
    memory: 2Gi
