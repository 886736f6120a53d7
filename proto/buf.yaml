version: v2
lint:
  use:
    - STANDARD
  # Google's API conventions, which this API follows, differ from buf's on these:
  # a method returns its resource, and a service is named for what it serves.
  except:
    - RPC_REQUEST_RESPONSE_UNIQUE
    - RPC_RESPONSE_STANDARD_NAME
    - SERVICE_SUFFIX
breaking:
  use:
    - FILE
