openapi: 3.1.0
info:
  title: Patchway
  description: Builds, verifies and serves the smallest patches between releases
  license:
    name: MIT OR Apache-2.0
    identifier: MIT OR Apache-2.0
  version: 0.1.0
paths:
  /healthz:
    get:
      tags:
      - monitoring
      summary: Whether the process is alive
      operationId: health
      responses:
        '200':
          description: It is
          content:
            text/plain:
              schema:
                type: string
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /metrics:
    get:
      tags:
      - monitoring
      summary: Prometheus metrics
      operationId: get_metrics
      responses:
        '200':
          description: In the text format
          content:
            text/plain:
              schema:
                type: string
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /openapi.yaml:
    get:
      tags:
      - monitoring
      summary: This document
      operationId: get_openapi
      responses:
        '200':
          description: OpenAPI 3.1
          content:
            application/yaml: {}
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /readyz:
    get:
      tags:
      - monitoring
      summary: Whether the catalog and the store answer
      operationId: readiness
      responses:
        '200':
          description: They do
          content:
            text/plain:
              schema:
                type: string
        '503':
          description: One does not
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
  /v1/apps:
    get:
      tags:
      - admin
      summary: List the token's apps by name
      operationId: list_apps
      parameters:
      - name: limit
        in: query
        description: 'The most items to return: 100 by default, and never more than 1000.'
        required: false
        schema:
          type: integer
          format: int64
          maximum: 4294967295
          minimum: 0
      - name: cursor
        in: query
        description: The `next_cursor` of the previous page.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: A page of apps
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_AppSummary'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - read
  /v1/apps/{app}:
    put:
      tags:
      - admin
      summary: Make an app private or public, even before its first release
      operationId: configure_app
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/AppSettings'
        required: true
      responses:
        '200':
          description: Its settings
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/AppSettings'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body took too long
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: The body is too large
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - admin
  /v1/apps/{app}/channels:
    get:
      tags:
      - admin
      summary: List an app's channels on every platform, by name
      operationId: list_channels
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: limit
        in: query
        description: 'The most items to return: 100 by default, and never more than 1000.'
        required: false
        schema:
          type: integer
          format: int64
          maximum: 4294967295
          minimum: 0
      - name: cursor
        in: query
        description: The `next_cursor` of the previous page.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: A page of channels
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_ChannelDetails'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: There is no such app
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - read
  /v1/apps/{app}/channels/{channel}:
    get:
      tags:
      - admin
      summary: Show a channel
      operationId: get_channel
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: channel
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/ChannelName'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      responses:
        '200':
          description: The channel
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ChannelDetails'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: It is empty
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - read
    put:
      tags:
      - admin
      summary: Point a channel at a release, or change its rollout
      operationId: set_channel
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: channel
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/ChannelName'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/SetChannel'
        required: true
      responses:
        '200':
          description: The channel
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ChannelDetails'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: The version is unknown or withdrawn
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body took too long
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '409':
          description: Its head is not `from`
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: The body is too large
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - publish
  /v1/apps/{app}/channels/{channel}/pause:
    post:
      tags:
      - admin
      summary: Stop all of a channel's open rollouts
      operationId: pause_channel
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: channel
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/ChannelName'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      responses:
        '200':
          description: The channel
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ChannelDetails'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: It is empty
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - publish
  /v1/apps/{app}/channels/{channel}/resume:
    post:
      tags:
      - admin
      summary: End a pause
      operationId: resume_channel
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: channel
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/ChannelName'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      responses:
        '200':
          description: The channel
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ChannelDetails'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: It is empty
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - publish
  /v1/apps/{app}/channels/{channel}/rollback:
    post:
      tags:
      - admin
      summary: Send all of a channel's clients to its fallback
      operationId: roll_back_channel
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: channel
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/ChannelName'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      requestBody:
        content:
          application/json:
            schema:
              oneOf:
              - $ref: '#/components/schemas/Rollback'
              - type: 'null'
      responses:
        '200':
          description: The channel
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ChannelDetails'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: It is empty
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body took too long
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '409':
          description: It has no fallback, or its head is not `from`
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: The body is too large
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - publish
  /v1/apps/{app}/channels/{channel}/sign:
    post:
      tags:
      - admin
      summary: Give releases of a channel new signatures, and move nothing
      operationId: sign_channel
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: channel
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/ChannelName'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/SignChannel'
        required: true
      responses:
        '200':
          description: The channel
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/ChannelDetails'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: It is empty
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body took too long
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '409':
          description: It does not have one of the versions
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: The body is too large
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - publish
  /v1/apps/{app}/patches:
    get:
      tags:
      - admin
      summary: List an app's patches, latest first
      operationId: list_patches
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: limit
        in: query
        description: 'The most items to return: 100 by default, and never more than 1000.'
        required: false
        schema:
          type: integer
          format: int64
          maximum: 4294967295
          minimum: 0
      - name: cursor
        in: query
        description: The `next_cursor` of the previous page.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: A page of patches
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_Patch'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: There is no such app
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - read
    post:
      tags:
      - admin
      summary: Build a pair now, or try it again
      operationId: build_patches
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/BuildRequest'
        required: true
      responses:
        '202':
          description: Queued, or ready already
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/BuildResponse'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: A version is unknown, or the target is withdrawn
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body took too long
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: The body is too large
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: Both versions are the same file
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - publish
  /v1/apps/{app}/patches/{from}/{to}:
    get:
      tags:
      - client
      summary: Fetch the patch between two versions
      operationId: get_patch
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: from
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Version'
      - name: to
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Version'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      - name: format
        in: query
        description: 'Default: the format that suits the pair best.'
        required: false
        schema:
          type: string
      - name: encoding
        in: query
        description: '`xz`, `zstd` or `none`. Default: the format''s own.'
        required: false
        schema:
          type: string
      - name: native_revision
        in: query
        description: 'The latest revision of the `native` format that the client can apply; 0 is none. Default: 1.'
        required: false
        schema:
          type: integer
          format: int64
          maximum: 4294967295
          minimum: 0
      - name: Prefer
        in: header
        description: '`wait=N` waits up to N seconds, 60 at most'
        required: false
        schema:
          type:
          - string
          - 'null'
      responses:
        '202':
          description: It is being built
          headers:
            Retry-After:
              schema:
                type: integer
                format: int32
                minimum: 0
        '307':
          description: It is ready
          headers:
            Location:
              schema:
                type: string
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: A version is unknown, or the target is withdrawn
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '422':
          description: The format cannot serve this pair
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - {}
      - token:
        - read
  /v1/apps/{app}/releases:
    get:
      tags:
      - admin
      summary: List an app's releases, latest first
      operationId: list_releases
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: platform
        in: query
        description: 'Default: every platform.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      - name: limit
        in: query
        description: 'The most items to return: 100 by default, and never more than 1000.'
        required: false
        schema:
          type: integer
          format: int64
          maximum: 4294967295
          minimum: 0
      - name: cursor
        in: query
        description: The `next_cursor` of the previous page.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: A page of releases
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_ReleaseDetails'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: There is no such app
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - read
  /v1/apps/{app}/releases/{version}:
    put:
      tags:
      - admin
      summary: Publish a release
      description: Once the last byte is in, the server finishes whatever becomes of the connection.
      operationId: publish
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: version
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Version'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      - name: channel
        in: query
        description: 'The channel whose head it becomes. Default: `stable`.'
        required: false
        schema:
          $ref: '#/components/schemas/ChannelName'
      - name: rollout_percent
        in: query
        description: 'The share of that channel''s clients to offer it to. Default: 100.'
        required: false
        schema:
          type: integer
          format: int32
          maximum: 100
          minimum: 0
      - name: repair
        in: query
        description: Only store the file of an existing release again. No channel moves.
        required: false
        schema:
          type: boolean
      - name: folder
        in: query
        description: The body is a zip or a tar, and what it holds is to be released as a folder.
        required: false
        schema:
          type: boolean
      - name: Content-Digest
        in: header
        description: '`sha-256=:BASE64:` of the body'
        required: false
        schema:
          type:
          - string
          - 'null'
      - name: Patchway-Signature
        in: header
        description: The publisher's signature
        required: false
        schema:
          oneOf:
          - $ref: '#/components/schemas/Signature'
          - type: 'null'
      - name: Patchway-Upload-Id
        in: header
        description: A new id, to ask by if the answer is lost
        required: false
        schema:
          oneOf:
          - $ref: '#/components/schemas/UploadId'
          - type: 'null'
      requestBody:
        content:
          application/octet-stream:
            schema:
              $ref: '#/components/schemas/Binary'
        required: true
      responses:
        '200':
          description: The version already holds these bytes
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Uploaded'
        '201':
          description: Published
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Uploaded'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token may not publish, or may not restore a withdrawn release
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: There is no such release to repair
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '409':
          description: The version holds other bytes
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: The file is over the upload limit
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '415':
          description: The body is not the bare file
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '507':
          description: The server's disk has no room for the file
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - publish
    delete:
      tags:
      - admin
      summary: Withdraw a release
      operationId: withdraw
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: version
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Version'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      responses:
        '204':
          description: It is no longer offered
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: There is no such release
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - admin
  /v1/apps/{app}/reports:
    post:
      tags:
      - client
      summary: Report how an update went
      description: |-
        A report raises metrics, and makes a worker verify the patches that it blames again. It never
        withdraws a release.
      operationId: report
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/Report'
        required: true
      responses:
        '202':
          description: It is counted
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: The app has no release with that hash
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body took too long
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: The body is too large
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - {}
      - token:
        - read
  /v1/apps/{app}/update:
    get:
      tags:
      - client
      summary: Check for an update
      operationId: check_update
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: platform
        in: query
        description: 'Default: `any`.'
        required: false
        schema:
          $ref: '#/components/schemas/Platform'
      - name: from_sha256
        in: query
        description: The hash of the client's file. It wins over `from`.
        required: false
        schema:
          $ref: '#/components/schemas/Sha256'
      - name: from
        in: query
        description: The version that the client has.
        required: false
        schema:
          $ref: '#/components/schemas/Version'
      - name: to
        in: query
        description: 'The version that it wants. Default: the head of `channel`.'
        required: false
        schema:
          $ref: '#/components/schemas/Version'
      - name: channel
        in: query
        description: 'Default: `stable`.'
        required: false
        schema:
          $ref: '#/components/schemas/ChannelName'
      - name: formats
        in: query
        description: 'The formats that it can apply, comma-separated. Default: all.'
        required: false
        schema:
          type: string
      - name: native_revision
        in: query
        description: 'The latest revision of the `native` format that it can apply; 0 is none. Default: 1.'
        required: false
        schema:
          type: integer
          format: int64
          maximum: 4294967295
          minimum: 0
      - name: client_id
        in: query
        description: Any text that stays the same for a client. It places it in rollouts, and is never stored.
        required: false
        schema:
          type: string
          maxLength: 128
      - name: chain
        in: query
        description: It can apply several patches in a row.
        required: false
        schema:
          type: boolean
      - name: folders
        in: query
        description: It takes a release that is a folder.
        required: false
        schema:
          type: boolean
      - name: full_encodings
        in: query
        description: The compressions in which it takes the full file, comma-separated. The server has `zstd`.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: The plan
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/FullPlan'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: There is no such release, or the channel is empty
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '409':
          description: The release is a folder, and `folders` is not set
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - {}
      - token:
        - read
  /v1/apps/{app}/uploads/{id}:
    get:
      tags:
      - admin
      summary: Ask what came of an upload
      operationId: get_upload
      parameters:
      - name: app
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/AppName'
      - name: id
        in: path
        description: Its `Patchway-Upload-Id`
        required: true
        schema:
          $ref: '#/components/schemas/UploadId'
      responses:
        '200':
          description: Where it stands
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/UploadState'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: It never arrived, its server died, or it is over an hour old
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - publish
  /v1/blobs/{sha256}:
    get:
      tags:
      - client
      summary: Download a release or a patch
      operationId: get_blob
      parameters:
      - name: sha256
        in: path
        required: true
        schema:
          $ref: '#/components/schemas/Sha256'
      - name: expires
        in: query
        description: When a signed URL stops working, in seconds since the Unix epoch.
        required: false
        schema:
          type: integer
          format: int64
          minimum: 0
      - name: signature
        in: query
        description: Opens a private blob without a token. A private app's plans hand it out.
        required: false
        schema:
          type: string
      - name: Range
        in: header
        description: One range of bytes
        required: false
        schema:
          type:
          - string
          - 'null'
      - name: If-Range
        in: header
        required: false
        schema:
          type:
          - string
          - 'null'
      - name: If-None-Match
        in: header
        required: false
        schema:
          type:
          - string
          - 'null'
      responses:
        '200':
          description: The blob
          headers:
            ETag:
              schema:
                type: string
          content:
            application/octet-stream:
              schema:
                $ref: '#/components/schemas/Binary'
        '206':
          description: Part of it
          headers:
            Content-Range:
              schema:
                type: string
          content:
            application/octet-stream:
              schema:
                $ref: '#/components/schemas/Binary'
        '304':
          description: The client has it
        '307':
          description: A bucket or a CDN has it
          headers:
            Location:
              schema:
                type: string
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: It is unknown, or its release is withdrawn
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '416':
          description: The range lies outside it
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - {}
      - token:
        - read
  /v1/tokens:
    get:
      tags:
      - admin
      summary: List tokens, latest first
      operationId: list_tokens
      parameters:
      - name: limit
        in: query
        description: 'The most items to return: 100 by default, and never more than 1000.'
        required: false
        schema:
          type: integer
          format: int64
          maximum: 4294967295
          minimum: 0
      - name: cursor
        in: query
        description: The `next_cursor` of the previous page.
        required: false
        schema:
          type: string
      responses:
        '200':
          description: A page of tokens
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/Page_Token'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - admin
    post:
      tags:
      - admin
      summary: Create a token
      operationId: create_token
      requestBody:
        content:
          application/json:
            schema:
              $ref: '#/components/schemas/NewToken'
        required: true
      responses:
        '201':
          description: The only sight of its secret
          content:
            application/json:
              schema:
                $ref: '#/components/schemas/CreatedToken'
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '408':
          description: The body took too long
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '413':
          description: The body is too large
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - admin
  /v1/tokens/{id}:
    delete:
      tags:
      - admin
      summary: Revoke a token
      operationId: revoke_token
      parameters:
      - name: id
        in: path
        required: true
        schema:
          type: integer
          format: int64
      responses:
        '204':
          description: It no longer works
        '400':
          description: The request is malformed
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '401':
          description: The token is missing, unknown or revoked
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '403':
          description: The token or the signed URL does not allow this
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '404':
          description: There is no such token
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '429':
          description: The client is over a rate
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
        '503':
          description: A dependency failed, or the server or its queue is full
          content:
            application/problem+json:
              schema:
                $ref: '#/components/schemas/Problem'
      security:
      - token:
        - admin
components:
  schemas:
    AppName:
      type: string
      description: 'Something that gets released: `browser`, `com.example.notes`.'
      pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$
    AppSettings:
      type: object
      description: The settings of an app.
      required:
      - private
      properties:
        private:
          type: boolean
          description: Its plans and blobs need a token or a signed URL.
      additionalProperties: false
    AppSummary:
      type: object
      description: An app that has had a release, or has been given settings.
      required:
      - name
      - releases
      - private
      properties:
        name:
          $ref: '#/components/schemas/AppName'
          description: Its name.
        private:
          type: boolean
          description: Its plans and blobs need a token or a signed URL.
        releases:
          type: integer
          format: int64
          description: How many of its releases are not withdrawn.
          minimum: 0
    Archive:
      allOf:
      - $ref: '#/components/schemas/Target'
        description: The release.
      - type: object
        properties:
          url:
            type:
            - string
            - 'null'
            description: Absent if it is withdrawn.
      description: A folder release, and where its files can be fetched by ranges.
    Binary:
      type: string
      format: binary
      description: A file's bytes.
    BuildRequest:
      type: object
      description: A pair to build.
      required:
      - from
      - to
      properties:
        formats:
          type: array
          items:
            type: string
          description: 'Default: the format that suits the pair best.'
        from:
          $ref: '#/components/schemas/Version'
        native_revision:
          type:
          - integer
          - 'null'
          format: int64
          description: |-
            The latest revision that a `native` patch may need. Default: the newest, or 1 once the
            newest is known to need more.
          maximum: 4294967295
          minimum: 0
        to:
          $ref: '#/components/schemas/Version'
      additionalProperties: false
    BuildResponse:
      type: object
      description: The answer to a request to build a pair.
      required:
      - items
      properties:
        items:
          type: array
          items:
            $ref: '#/components/schemas/Patch'
          description: The patches that were asked for, as they stand.
    Channel:
      allOf:
      - $ref: '#/components/schemas/Target'
        description: The release that it points at.
      - type: object
        required:
        - name
        - platform
        - rollout_percent
        - paused
        properties:
          fallback:
            oneOf:
            - $ref: '#/components/schemas/Target'
              description: The latest earlier release that reached every client. A rollback returns to it.
            - type: 'null'
          name:
            $ref: '#/components/schemas/ChannelName'
            description: Its name.
          paused:
            type: boolean
            description: No rollout reaches a further client. Those that have a release keep it.
          platform:
            $ref: '#/components/schemas/Platform'
            description: Its platform.
          rollout_percent:
            type: integer
            format: int32
            description: The share of clients that are offered the head.
            minimum: 0
      description: A named pointer to a release, on one platform.
    ChannelDetails:
      allOf:
      - $ref: '#/components/schemas/Channel'
        description: The channel.
      - type: object
        properties:
          overtaken:
            type: array
            items:
              $ref: '#/components/schemas/Rollout'
            description: |-
              The open rollouts between the head and the fallback, latest first. There are none while the
              head reaches every client.
          warnings:
            type: array
            items:
              type: string
            description: What will go wrong on some clients, and the remedy.
      description: A channel, with all that it offers and what is amiss in that.
    ChannelName:
      type: string
      description: A named pointer to a release. The default is `stable`.
      pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$
    CreatedToken:
      allOf:
      - $ref: '#/components/schemas/Token'
        description: The token.
      - type: object
        required:
        - token
        properties:
          token:
            type: string
            description: 'What to send as `Authorization: Bearer`.'
      description: A new token. The server keeps only a hash of the secret, and cannot show it again.
    FailedDownload:
      type: object
      description: A patch or a full file that did not give the client its target.
      required:
      - sha256
      - stage
      properties:
        sha256:
          $ref: '#/components/schemas/Sha256'
          description: The hash that the plan gave for it.
        stage:
          $ref: '#/components/schemas/Stage'
          description: Where it went wrong.
    FolderPlan:
      type: object
      description: The releases other than the target whose files a folder may need.
      properties:
        base:
          oneOf:
          - $ref: '#/components/schemas/Archive'
            description: The release that the client has, if the server knows it.
          - type: 'null'
        candidates:
          type: array
          items:
            $ref: '#/components/schemas/Archive'
          description: Otherwise, the releases that it most likely has, latest first.
    FullPlan:
      allOf:
      - $ref: '#/components/schemas/Plan'
        description: All that a file needs.
      - type: object
        properties:
          folder:
            oneOf:
            - $ref: '#/components/schemas/FolderPlan'
              description: Present if the target is a folder. Its full file is then the folder's archive.
            - type: 'null'
      description: The whole answer to an update check.
    NewToken:
      type: object
      description: A token to create.
      required:
      - name
      - scope
      properties:
        apps:
          type:
          - array
          - 'null'
          items:
            $ref: '#/components/schemas/AppName'
          description: 'The apps that it is for. Default: every app.'
        name:
          $ref: '#/components/schemas/TokenName'
          description: What it is for.
        scope:
          $ref: '#/components/schemas/Scope'
          description: What it may do.
      additionalProperties: false
    Page_AppSummary:
      type: object
      description: Part of a list.
      required:
      - items
      properties:
        items:
          type: array
          items:
            type: object
            description: An app that has had a release, or has been given settings.
            required:
            - name
            - releases
            - private
            properties:
              name:
                $ref: '#/components/schemas/AppName'
                description: Its name.
              private:
                type: boolean
                description: Its plans and blobs need a token or a signed URL.
              releases:
                type: integer
                format: int64
                description: How many of its releases are not withdrawn.
                minimum: 0
          description: Its items.
        next_cursor:
          type:
          - string
          - 'null'
          description: Where the next page starts. Null on the last page.
    Page_ChannelDetails:
      type: object
      description: Part of a list.
      required:
      - items
      properties:
        items:
          type: array
          items:
            allOf:
            - $ref: '#/components/schemas/Channel'
              description: The channel.
            - type: object
              properties:
                overtaken:
                  type: array
                  items:
                    $ref: '#/components/schemas/Rollout'
                  description: |-
                    The open rollouts between the head and the fallback, latest first. There are none while the
                    head reaches every client.
                warnings:
                  type: array
                  items:
                    type: string
                  description: What will go wrong on some clients, and the remedy.
            description: A channel, with all that it offers and what is amiss in that.
          description: Its items.
        next_cursor:
          type:
          - string
          - 'null'
          description: Where the next page starts. Null on the last page.
    Page_Patch:
      type: object
      description: Part of a list.
      required:
      - items
      properties:
        items:
          type: array
          items:
            type: object
            description: A patch, in any state.
            required:
            - from_sha256
            - to_sha256
            - format
            - encoding
            - state
            - refining
            - attempts
            - full_size
            - cross_checked
            properties:
              attempts:
                type: integer
                format: int64
                description: How many times a worker has begun it.
                minimum: 0
              build_ms:
                type:
                - integer
                - 'null'
                format: int64
                description: How long it took to build and verify.
                minimum: 0
              cross_checked:
                type: boolean
                description: A second, independent applier verified it too.
              encoding:
                type: string
                description: 'The outer compression: `none`, `xz` or `zstd`.'
              format:
                type: string
                description: Its format.
              from:
                oneOf:
                - $ref: '#/components/schemas/Version'
                  description: |-
                    The release that it applies to; in a list, the earliest with those bytes. Like `to` and
                    `platform`, it is null for a moment after another server has published the release.
                - type: 'null'
              from_sha256:
                $ref: '#/components/schemas/Sha256'
                description: The hash of the file that it applies to.
              full_size:
                type: integer
                format: int64
                description: The size of the file that it makes.
                minimum: 0
              platform:
                oneOf:
                - $ref: '#/components/schemas/Platform'
                  description: The platform of that release.
                - type: 'null'
              reason:
                type:
                - string
                - 'null'
                description: Why it is not offered, or why its last attempt failed.
              refining:
                type: boolean
                description: It is ready as a quick draft, and a smaller patch may replace it.
              revision:
                type:
                - integer
                - 'null'
                format: int32
                description: The revision that an applier needs, once a `native` patch is built.
                minimum: 0
              sha256:
                oneOf:
                - $ref: '#/components/schemas/Sha256'
                  description: Its hash, once ready.
                - type: 'null'
              size:
                type:
                - integer
                - 'null'
                format: int64
                description: Its size, once built.
                minimum: 0
              state:
                type: string
                description: |-
                  `queued`, `building`, `ready`, `too-large` (it saves too little), `unsuitable` (the format
                  cannot serve the pair) or `failed`. Only a `ready` one is offered. More states may be added.
              to:
                oneOf:
                - $ref: '#/components/schemas/Version'
                  description: The release that it makes.
                - type: 'null'
              to_sha256:
                $ref: '#/components/schemas/Sha256'
                description: The hash of the file that it makes.
              url:
                type:
                - string
                - 'null'
                description: Where to download it, once ready.
          description: Its items.
        next_cursor:
          type:
          - string
          - 'null'
          description: Where the next page starts. Null on the last page.
    Page_ReleaseDetails:
      type: object
      description: Part of a list.
      required:
      - items
      properties:
        items:
          type: array
          items:
            allOf:
            - $ref: '#/components/schemas/Release'
              description: The release.
            - type: object
              required:
              - content
              - published_at
              - withdrawn
              - retired
              properties:
                content:
                  type: string
                  description: '`folder`, or what its bytes look like: `zip`, `gzip`, `zlib`, `executable`, `image` or `other`.'
                published_at:
                  type: string
                  format: date-time
                  description: When it was published.
                retired:
                  type: boolean
                  description: Its file is no longer kept.
                signature:
                  oneOf:
                  - $ref: '#/components/schemas/Signature'
                    description: The publisher's signature, if there is one.
                  - type: 'null'
                withdrawn:
                  type: boolean
                  description: It is no longer offered.
            description: A release, and what the server knows of it.
          description: Its items.
        next_cursor:
          type:
          - string
          - 'null'
          description: Where the next page starts. Null on the last page.
    Page_Token:
      type: object
      description: Part of a list.
      required:
      - items
      properties:
        items:
          type: array
          items:
            type: object
            description: A token, without its secret.
            required:
            - id
            - name
            - scope
            - created_at
            - revoked
            properties:
              apps:
                type:
                - array
                - 'null'
                items:
                  $ref: '#/components/schemas/AppName'
                description: The apps that it is for. Null is every app.
              created_at:
                type: string
                format: date-time
                description: When it was created.
              id:
                type: integer
                format: int64
                description: The number by which it is revoked.
              name:
                $ref: '#/components/schemas/TokenName'
                description: What it is for.
              revoked:
                type: boolean
                description: It no longer works.
              scope:
                $ref: '#/components/schemas/Scope'
                description: What it may do.
          description: Its items.
        next_cursor:
          type:
          - string
          - 'null'
          description: Where the next page starts. Null on the last page.
    Patch:
      type: object
      description: A patch, in any state.
      required:
      - from_sha256
      - to_sha256
      - format
      - encoding
      - state
      - refining
      - attempts
      - full_size
      - cross_checked
      properties:
        attempts:
          type: integer
          format: int64
          description: How many times a worker has begun it.
          minimum: 0
        build_ms:
          type:
          - integer
          - 'null'
          format: int64
          description: How long it took to build and verify.
          minimum: 0
        cross_checked:
          type: boolean
          description: A second, independent applier verified it too.
        encoding:
          type: string
          description: 'The outer compression: `none`, `xz` or `zstd`.'
        format:
          type: string
          description: Its format.
        from:
          oneOf:
          - $ref: '#/components/schemas/Version'
            description: |-
              The release that it applies to; in a list, the earliest with those bytes. Like `to` and
              `platform`, it is null for a moment after another server has published the release.
          - type: 'null'
        from_sha256:
          $ref: '#/components/schemas/Sha256'
          description: The hash of the file that it applies to.
        full_size:
          type: integer
          format: int64
          description: The size of the file that it makes.
          minimum: 0
        platform:
          oneOf:
          - $ref: '#/components/schemas/Platform'
            description: The platform of that release.
          - type: 'null'
        reason:
          type:
          - string
          - 'null'
          description: Why it is not offered, or why its last attempt failed.
        refining:
          type: boolean
          description: It is ready as a quick draft, and a smaller patch may replace it.
        revision:
          type:
          - integer
          - 'null'
          format: int32
          description: The revision that an applier needs, once a `native` patch is built.
          minimum: 0
        sha256:
          oneOf:
          - $ref: '#/components/schemas/Sha256'
            description: Its hash, once ready.
          - type: 'null'
        size:
          type:
          - integer
          - 'null'
          format: int64
          description: Its size, once built.
          minimum: 0
        state:
          type: string
          description: |-
            `queued`, `building`, `ready`, `too-large` (it saves too little), `unsuitable` (the format
            cannot serve the pair) or `failed`. Only a `ready` one is offered. More states may be added.
        to:
          oneOf:
          - $ref: '#/components/schemas/Version'
            description: The release that it makes.
          - type: 'null'
        to_sha256:
          $ref: '#/components/schemas/Sha256'
          description: The hash of the file that it makes.
        url:
          type:
          - string
          - 'null'
          description: Where to download it, once ready.
    Plan:
      type: object
      description: The answer to an update check.
      required:
      - status
      - target
      properties:
        chain:
          type: array
          items:
            $ref: '#/components/schemas/Step'
          description: |-
            Patches that reach the target one after another, for a client that asked for `chain` and has
            no patch among its options. Together they are smaller than the full file.
        current:
          oneOf:
          - $ref: '#/components/schemas/Target'
            description: The release that the client has, if it is signed and is not the target.
          - type: 'null'
        options:
          type: array
          items:
            $ref: '#/components/schemas/PlanOption'
          description: The ways to reach the target, cheapest first. The last is the full file.
        pending:
          type: boolean
          description: A patch for this client is still being built.
        status:
          $ref: '#/components/schemas/Status'
          description: Whether there is anything to do.
        target:
          $ref: '#/components/schemas/Target'
          description: The release that the client should have.
    PlanOption:
      type: object
      description: 'One way to reach a plan''s target: a patch, or the full file.'
      required:
      - format
      - encoding
      - url
      - sha256
      - size
      properties:
        encoding:
          type: string
          description: 'The outer compression: `none`, `xz` or `zstd`.'
        format:
          type: string
          description: A patch format, or `full`.
        from_sha256:
          oneOf:
          - $ref: '#/components/schemas/Sha256'
            description: The file that the patch applies to. Absent for the full file.
          - type: 'null'
        sha256:
          $ref: '#/components/schemas/Sha256'
          description: The hash of the download.
        size:
          type: integer
          format: int64
          description: The size of the download, in bytes.
          minimum: 0
        url:
          type: string
          description: 'Where to download it: a path on the server, or an absolute URL.'
    Platform:
      type: string
      description: 'What a release runs on: `linux-x86_64`. The default is `any`.'
      pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$
    Problem:
      type: object
      description: An error, as RFC 9457 `application/problem+json`.
      properties:
        detail:
          type: string
          description: What went wrong this time.
          default: ''
        status:
          type: integer
          format: int32
          description: The HTTP status code.
          default: 0
          minimum: 0
        title:
          type: string
          description: The kind of problem, in words.
          default: ''
        type:
          type: string
          description: A URI that names the kind of problem.
          default: ''
    Release:
      type: object
      description: One immutable file or folder of an app.
      required:
      - app
      - version
      - platform
      - sha256
      - size
      properties:
        app:
          $ref: '#/components/schemas/AppName'
          description: The app it belongs to.
        platform:
          $ref: '#/components/schemas/Platform'
          description: The platform it is for.
        sha256:
          $ref: '#/components/schemas/Sha256'
          description: The hash of its file.
        size:
          type: integer
          format: int64
          description: The size of its file, in bytes.
          minimum: 0
        version:
          $ref: '#/components/schemas/Version'
          description: Its version.
    ReleaseDetails:
      allOf:
      - $ref: '#/components/schemas/Release'
        description: The release.
      - type: object
        required:
        - content
        - published_at
        - withdrawn
        - retired
        properties:
          content:
            type: string
            description: '`folder`, or what its bytes look like: `zip`, `gzip`, `zlib`, `executable`, `image` or `other`.'
          published_at:
            type: string
            format: date-time
            description: When it was published.
          retired:
            type: boolean
            description: Its file is no longer kept.
          signature:
            oneOf:
            - $ref: '#/components/schemas/Signature'
              description: The publisher's signature, if there is one.
            - type: 'null'
          withdrawn:
            type: boolean
            description: It is no longer offered.
      description: A release, and what the server knows of it.
    Report:
      type: object
      description: A client's account of one update. It says nothing of who the client is.
      required:
      - to_sha256
      - updated
      properties:
        failures:
          type: array
          items:
            $ref: '#/components/schemas/FailedDownload'
          description: The downloads that did not lead to it, in the order in which they were tried.
          maxItems: 16
        to_sha256:
          $ref: '#/components/schemas/Sha256'
          description: The hash of the plan's target.
        updated:
          type: boolean
          description: Whether the client has the target now.
    Rollback:
      type: object
      description: Returns a channel to its fallback.
      properties:
        from:
          oneOf:
          - $ref: '#/components/schemas/Version'
            description: Refuse unless this is the head, so that a repeated request goes back only once.
          - type: 'null'
        signature:
          oneOf:
          - $ref: '#/components/schemas/Signature'
            description: A fresh signature of the fallback. Clients that check signatures go back only with one.
          - type: 'null'
      additionalProperties: false
    Rollout:
      allOf:
      - $ref: '#/components/schemas/Target'
        description: The release.
      - type: object
        required:
        - rollout_percent
        - paused
        properties:
          paused:
            type: boolean
            description: It reaches no further client.
          rollout_percent:
            type: integer
            format: int32
            description: The share of clients that it is for, unless a later release has reached them.
            minimum: 0
      description: A release that only some of a channel's clients are offered.
    Scope:
      type: string
      description: What a token may do. Each scope includes those before it.
      enum:
      - read
      - publish
      - admin
    SetChannel:
      type: object
      description: Points a channel at a release, or changes the rollout of its head. It ends a pause.
      required:
      - version
      properties:
        from:
          oneOf:
          - $ref: '#/components/schemas/Version'
            description: Refuse unless this is the head, so that a change does not undo a later one.
          - type: 'null'
        rollout_percent:
          type:
          - integer
          - 'null'
          format: int32
          description: 'The share of clients to offer it to. Default: 100.'
          maximum: 100
          minimum: 0
        signature:
          oneOf:
          - $ref: '#/components/schemas/Signature'
            description: A fresh signature of the release, for clients that hold one signed later than it was.
          - type: 'null'
        version:
          $ref: '#/components/schemas/Version'
          description: The new head.
      additionalProperties: false
    Sha256:
      type: string
      description: A SHA-256 hash, written as 64 hexadecimal digits.
      pattern: ^[0-9a-fA-F]{64}$
    SignChannel:
      type: object
      description: Gives releases of a channel new signatures, all at once, and moves nothing.
      required:
      - signatures
      properties:
        signatures:
          type: object
          description: The signatures, by version.
          additionalProperties:
            $ref: '#/components/schemas/Signature'
          propertyNames:
            type: string
      additionalProperties: false
    Signature:
      type: string
    Stage:
      type: string
      description: The steps of an update.
      enum:
      - download
      - apply
    Status:
      type: string
      description: Whether a client already has the target.
      enum:
      - update
      - up-to-date
    Step:
      allOf:
      - $ref: '#/components/schemas/PlanOption'
        description: The patch.
      - type: object
        required:
        - to_sha256
        - to_size
        properties:
          to_sha256:
            $ref: '#/components/schemas/Sha256'
            description: The hash of the file that it makes.
          to_size:
            type: integer
            format: int64
            description: The size of that file, in bytes.
            minimum: 0
      description: One patch of a chain.
    Target:
      type: object
      description: The release that a plan leads to.
      required:
      - version
      - sha256
      - size
      properties:
        sha256:
          $ref: '#/components/schemas/Sha256'
          description: The hash of its file.
        signature:
          oneOf:
          - $ref: '#/components/schemas/Signature'
            description: The publisher's signature, if there is one.
          - type: 'null'
        size:
          type: integer
          format: int64
          description: The size of its file, in bytes.
          minimum: 0
        version:
          $ref: '#/components/schemas/Version'
          description: Its version.
    Token:
      type: object
      description: A token, without its secret.
      required:
      - id
      - name
      - scope
      - created_at
      - revoked
      properties:
        apps:
          type:
          - array
          - 'null'
          items:
            $ref: '#/components/schemas/AppName'
          description: The apps that it is for. Null is every app.
        created_at:
          type: string
          format: date-time
          description: When it was created.
        id:
          type: integer
          format: int64
          description: The number by which it is revoked.
        name:
          $ref: '#/components/schemas/TokenName'
          description: What it is for.
        revoked:
          type: boolean
          description: It no longer works.
        scope:
          $ref: '#/components/schemas/Scope'
          description: What it may do.
    TokenName:
      type: string
      description: 'What a token is for: `ci`, `kiosks`.'
      pattern: ^[A-Za-z0-9][A-Za-z0-9._@-]{0,127}$
    UploadId:
      type: string
      description: A publisher's name for one upload, by which it can ask what came of it.
      pattern: ^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$
    UploadState:
      oneOf:
      - type: object
        description: A server is receiving or storing it.
        required:
        - state
        properties:
          state:
            type: string
            enum:
            - pending
      - type: object
        description: The server holds the release.
        required:
        - release
        - created
        - state
        properties:
          created:
            type: boolean
            description: False if the server already had these bytes under this version.
          release:
            $ref: '#/components/schemas/Release'
            description: The release.
          restored:
            type: boolean
            description: The release was withdrawn until now.
          state:
            type: string
            enum:
            - done
      - type: object
        description: It was refused, or could not be stored.
        required:
        - problem
        - state
        properties:
          problem:
            $ref: '#/components/schemas/Problem'
            description: What the answer said.
          state:
            type: string
            enum:
            - failed
      description: Where an upload stands.
    Uploaded:
      allOf:
      - $ref: '#/components/schemas/ReleaseDetails'
      - type: object
        required:
        - restored
        - warnings
        properties:
          restored:
            type: boolean
            description: It was withdrawn until now.
          warnings:
            type: array
            items:
              type: string
            description: What will go wrong on some of the channel's clients, and the remedy.
      description: A release that was uploaded.
    Version:
      type: string
      description: An opaque label such as `1.2.3-rc.1+build5`. Releases are ordered by publication, not by it.
      pattern: ^[A-Za-z0-9][A-Za-z0-9._+~:-]{0,127}$
  securitySchemes:
    token:
      type: http
      scheme: bearer
