apiVersion: v2
name: smms
description: A cluster of smms nodes, on a PostgreSQL that you provide
type: application
version: 0.1.0
appVersion: 0.1.0
