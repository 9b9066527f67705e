# Schemas with lower-case names are the file format's, from scenario.schema.json.
openapi: "3.1.0"
info:
  title: ez-Segway
  version: "1"
  description: Reroute live OpenFlow traffic with no black hole, loop or congested link.
  license: {name: Apache-2.0, identifier: Apache-2.0}
security: [{token: []}, {}]

paths:
  /ezsegway/v1/topology:
    get:
      operationId: getTopology
      summary: The network's switches, links and hosts.
      responses:
        <<: &always
          400: {$ref: "#/components/responses/BadInput"}
          401: {$ref: "#/components/responses/Unauthorized"}
          403: {$ref: "#/components/responses/Forbidden"}
          503: {$ref: "#/components/responses/Unavailable"}
        200: &topology
          description: The topology.
          headers: &etag
            ETag: {description: The network's revision., schema: {type: string}}
          content: {application/json: {schema: {$ref: "#/components/schemas/topology"}}}
        404: &missing {$ref: "#/components/responses/NotFound"}
    put:
      operationId: setTopology
      summary: Replaces the topology, while no update is open.
      description: >-
        The body is a topology, or the name of a built-in network, which gets the lab's datapath ids
        and ports. It never names a file. What is drained stays so, unless it has `"drained":
        false`. No flow is moved.
      parameters: [&if_match {$ref: "#/components/parameters/IfMatch"}]
      requestBody:
        required: true
        content:
          application/json: &topology_body
            schema:
              anyOf: [{$ref: "#/components/schemas/topology"}, {enum: [b4, internet2]}]
          application/yaml: *topology_body
      responses:
        <<: &with_body
          <<: *always
          409: &conflict {$ref: "#/components/responses/Conflict"}
          413: {$ref: "#/components/responses/TooLarge"}
          415: {$ref: "#/components/responses/WrongType"}
          429: &busy {$ref: "#/components/responses/Busy"}
        200: *topology
        412: &stale {$ref: "#/components/responses/Stale"}

  /ezsegway/v1/flows:
    get:
      operationId: getFlows
      summary: What is installed. The answer can be posted back as a target.
      description: >-
        Each flow is listed where it last came to rest, with the `links` that were picked for it.
      responses:
        <<: *always
        200:
          description: The installed configuration.
          headers: *etag
          content: {application/json: {schema: {$ref: "#/components/schemas/Flows"}}}
    patch:
      operationId: patchFlows
      summary: Queues an update of some flows. The rest stay.
      parameters: &change_parameters
        - &wait {$ref: "#/components/parameters/Wait"}
        - &until {$ref: "#/components/parameters/Until"}
        - *if_match
        - &key {$ref: "#/components/parameters/IdempotencyKey"}
      requestBody:
        required: true
        content:
          application/json: &patch {schema: {$ref: "#/components/schemas/Patch"}}
          application/yaml: *patch
      responses: &change_responses
        <<: *with_body
        202: &accepted
          description: The update is stored. Its `status` says how far it has come.
          headers:
            <<: *etag
            Location: {description: The update's URL., schema: {type: string}}
          content: &update {application/json: {schema: {$ref: "#/components/schemas/Update"}}}
        412: *stale
        422: &reused {$ref: "#/components/responses/KeyReused"}

  /ezsegway/v1/flows/{id}/trace:
    get:
      operationId: traceFlow
      summary: Sends a packet along the flow, and shows the way that it takes.
      description: Percent-encode the id. Traces run one at a time.
      parameters:
        - {name: id, in: path, required: true, description: The flow's id., schema: {type: string}}
      responses:
        <<: *always
        200:
          description: The packet was delivered, or it stopped.
          content: {application/json: {schema: {$ref: "#/components/schemas/Trace"}}}
        404: {$ref: "#/components/responses/NotFound"}
        409: {$ref: "#/components/responses/Conflict"}
        429: {$ref: "#/components/responses/Busy"}

  /ezsegway/v1/loads:
    get:
      operationId: getLoads
      summary: What flows and links really carry. It may wait a few seconds for the counters.
      responses:
        <<: *always
        200:
          description: Measured beside declared, in bit/s.
          content: {application/json: {schema: {$ref: "#/components/schemas/Loads"}}}

  /ezsegway/v1/plans:
    post:
      operationId: plan
      summary: Plans an update from what the open updates would leave, and changes nothing.
      description: The flows need no matches or ports.
      parameters:
        - name: patch
          in: query
          description: The body is a Patch, and not a Target.
          schema: {type: boolean, default: false}
      requestBody:
        required: true
        content:
          application/json: &either
            schema:
              anyOf: [{$ref: "#/components/schemas/Target"}, {$ref: "#/components/schemas/Patch"}]
          application/yaml: *either
      responses: &planned
        <<: *with_body
        200:
          description: A safe plan.
          headers: *etag
          content: {application/json: {schema: {$ref: "#/components/schemas/Plan"}}}

  /ezsegway/v1/updates:
    get:
      operationId: listUpdates
      summary: The open updates and the latest that have ended, oldest first.
      responses:
        <<: *always
        200:
          description: The updates, in brief.
          headers: *etag
          content:
            application/json:
              schema:
                type: object
                required: [updates]
                properties:
                  updates:
                    type: array
                    description: Those that are open, and the last 200 that have ended.
                    items: {$ref: "#/components/schemas/BriefUpdate"}
    post:
      operationId: postUpdate
      summary: Queues an update to a whole target. Flows that it does not name are removed.
      parameters: *change_parameters
      requestBody:
        required: true
        content:
          application/json: &target {schema: {$ref: "#/components/schemas/Target"}}
          application/yaml: *target
      responses: *change_responses

  /ezsegway/v1/updates/{id}:
    get:
      operationId: getUpdate
      summary: One update, with its live progress.
      parameters: [&id {$ref: "#/components/parameters/Id"}, *wait, *until]
      responses:
        <<: *always
        200: {description: The update., headers: *etag, content: *update}
        404: *missing

  /ezsegway/v1/updates/{id}/timeline:
    get:
      operationId: getTimeline
      summary: An update's flows before and after it, and its messages, rule changes and waits.
      parameters: [*id]
      responses:
        <<: *always
        200:
          description: The timeline.
          content: {application/json: {schema: {$ref: "#/components/schemas/Timeline"}}}
        404: *missing

  /ezsegway/v1/updates/{id}/cancel:
    post:
      operationId: cancelUpdate
      summary: Stops an update. Each flow stays on the safe path that it has reached.
      parameters: [*id, *wait, *until, *if_match]
      responses: {<<: *always, 202: *accepted, 404: *missing, 409: *conflict, 412: *stale}

  /ezsegway/v1/updates/{id}/rollback:
    post:
      operationId: rollBackUpdate
      summary: Queues an update that gives this one's flows what they had before it.
      parameters: [*id, *wait, *until, *if_match, *key]
      responses:
        <<: *always
        202: *accepted
        404: *missing
        409: *conflict
        412: *stale
        422: *reused
        429: *busy

  /ezsegway/v1/drain:
    post:
      operationId: drain
      summary: Takes a link or a switch out of use, and queues the update that empties it.
      parameters: *change_parameters
      requestBody: &drain
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Drain"}}}
      responses: *change_responses

  /ezsegway/v1/undrain:
    post:
      operationId: undrain
      summary: Puts a link or a switch in use again, and queues the update that brings its flows back.
      parameters: *change_parameters
      requestBody: &undrain
        required: true
        content: {application/json: {schema: {$ref: "#/components/schemas/Undrain"}}}
      responses: *change_responses

  /ezsegway/v1/adopt:
    post:
      operationId: adopt
      summary: Queues an update that takes over what other programs' rules forward.
      parameters: *change_parameters
      requestBody: &adopt
        content: {application/json: {schema: {$ref: "#/components/schemas/Adopt"}}}
      responses: *change_responses

  /ezsegway/v1/plans/adopt:
    post:
      operationId: planAdopt
      summary: Shows what an adoption would take over, and changes nothing.
      requestBody: *adopt
      responses: *planned

  /ezsegway/v1/plans/drain:
    post:
      operationId: planDrain
      summary: Plans a drain, and changes nothing.
      requestBody: *drain
      responses: *planned

  /ezsegway/v1/plans/undrain:
    post:
      operationId: planUndrain
      summary: Plans the end of a drain, and changes nothing.
      requestBody: *undrain
      responses: *planned

  /ezsegway/v1/plans/rollback/{id}:
    post:
      operationId: planRollback
      summary: Plans a rollback from what the open updates would leave, and changes nothing.
      parameters: [*id]
      responses:
        <<: *planned
        404: *missing

  /ezsegway/v1/status:
    get:
      operationId: getStatus
      summary: This controller's role, and the state of each switch and link.
      responses:
        <<: *always
        200:
          description: The status. A controller that does not lead gives a `reason`, and no network.
          content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}

  /ezsegway/v1/backup:
    get:
      operationId: getBackup
      summary: The topology, the flows and the updates, all as of one moment.
      description: >-
        The answer is one SQLite file, whether the state is in SQLite or in etcd. The app needs room
        for a copy in its temporary directory, which follows `TMPDIR`.
      responses:
        <<: *always
        200:
          description: A file that the `database` setting opens, and that seeds an empty etcd.
          content: {application/vnd.sqlite3: {}}

  /ezsegway/v1/openapi.json:
    get:
      operationId: getOpenApi
      summary: The OpenAPI document of these routes.
      security: []
      responses:
        <<: *always
        200: {description: The document., content: {application/json: {schema: {type: object}}}}

  /:
    get:
      operationId: getPage
      summary: The web page. It asks for the token itself.
      security: []
      responses:
        <<: *always
        200: {description: The page., content: {text/html: {schema: {type: string}}}}

  /healthz:
    get:
      operationId: getHealth
      summary: Whether this process leads or stands by, as it should.
      description: >-
        It answers 503 once the agents obey a later controller, until the app is restarted.
      security: []
      responses:
        <<: *always
        200:
          description: The process is healthy.
          content:
            application/json:
              schema:
                type: object
                required: [status, role]
                properties:
                  status: {const: ok, description: Always the same.}
                  role: {enum: [leader, standby], description: Whether it leads or stands by.}

  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics for Prometheus.
      responses:
        <<: *always
        200:
          description: The metrics.
          content:
            text/plain: {schema: {type: string}}
            application/openmetrics-text: {schema: {type: string}}

components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: Needed where the app has a token_file.}

  parameters:
    Id:
      name: id
      in: path
      required: true
      schema: {type: integer, minimum: 1}
      description: The update's number.
    Wait:
      name: wait
      in: query
      description: Answer when the update is over, or after this many seconds.
      schema: {type: number, minimum: 0, maximum: 3600}
    Until:
      name: until
      in: query
      description: With `moved`, the wait ends as soon as all traffic is on its new paths.
      schema: {enum: [done, moved], default: done}
    IfMatch:
      name: If-Match
      in: header
      description: Go ahead only if the network still has this ETag.
      schema: {type: string}
    IdempotencyKey:
      name: Idempotency-Key
      in: header
      description: A repeat of the same request gets the update that the first one made.
      schema: {type: string, pattern: "^[ -~]{1,200}$"}

  responses:
    BadInput:
      description: The `pointer` or `parameter` names what is wrong. Nothing was queued.
      content: &problem {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unauthorized: {description: The token is missing or wrong., content: *problem}
    Forbidden: {description: The request comes from another site's page., content: *problem}
    NotFound: {description: There is no such thing., content: *problem}
    Conflict: {description: "It cannot be done safely, or not now: see `refusal`.", content: *problem}
    Stale: {description: If-Match does not name the current revision., content: *problem}
    TooLarge: {description: The body is over 32 MiB., content: *problem}
    WrongType: {description: The body is neither JSON nor YAML., content: *problem}
    KeyReused: {description: The Idempotency-Key belongs to another request., content: *problem}
    Busy:
      description: 256 updates, 256 writers, 16 dry runs or 16 traces are waiting already.
      content: *problem
    Unavailable:
      description: This controller cannot store, or it does not lead; `leader` names the one that does.
      content: *problem

  schemas:
    Problem:
      type: object
      description: An error, as a problem document of RFC 9457.
      required: [type, title, status, detail]
      properties:
        type: {type: string, description: "The kind of problem, as a URI."}
        title: {type: string, description: The name of the HTTP status.}
        status: {type: integer, description: The HTTP status.}
        detail: {type: string, description: "What is wrong, and where."}
        pointer: {type: string, description: A JSON pointer into the request's body.}
        parameter: {type: string, description: The query parameter or header at fault.}
        leader: &leader {type: [string, "null"], description: The leading controller's URL.}
        refusal:
          type: object
          description: The planner's verdict. Further members explain it.
          required: [status, reason]
          properties:
            status:
              type: string
              description: "`impossible`, `not_found` or `refused`, as in an update."
            reason: {type: string, description: "Why, in a sentence."}
            flows: {type: array, description: "The flows that cannot move, or that found no path."}
            cut:
              type: object
              description: >-
                A proof that no paths fit: the `links` that lead out of these `switches` have less
                `room` than the `demand` of the `flows` that must cross them. `room` is what other
                flows leave of their `capacity`. Rates are in Mbit/s.
            excess_factor:
              type: number
              description: The demands are at least this many times what the capacities allow.
            scale_volumes:
              type: number
              description: A factor for `--scale-volumes` at which the planner has found paths.
        update: {$ref: "#/components/schemas/Update", description: The update that was refused.}

    Load:
      type: object
      description: The load of a flow, of a prefix, or of one direction of a link, in bit/s.
      required: [measured_bps]
      properties:
        declared_bps:
          type: integer
          description: The flow's volume, or the sum of those on the link.
        measured_bps:
          type: [integer, "null"]
          description: >-
            What the counters show, with each frame's Ethernet header. What could not be read is
            null, never 0.
        reason: {type: string, description: Why `measured_bps` is null.}
        exceeds:
          type: boolean
          description: >-
            The flow is over its volume by more than the headers and the counters' own error could
            explain. That is about 22% at the default interval.
        from: {type: string, description: The switch that sends on the link.}
        to: {type: string, description: The switch that receives.}
        link: {type: string, description: "The id, where two switches have several links."}
        capacity_bps: {type: integer, description: The link's capacity.}

    Loads:
      type: object
      description: What the network really carries.
      required: [flows, prefixes, links]
      properties:
        flows: &loads
          type: object
          additionalProperties: {$ref: "#/components/schemas/Load"}
          description: >-
            By id. A flow is counted at its first switch, so this is the traffic that it is offered,
            also while an update slows it.
        prefixes:
          <<: *loads
          description: By prefix. A prefix is counted by the rules that deliver it.
        links:
          type: array
          description: >-
            Each direction of each link. The sending port counts it, so it includes other programs'
            traffic.
          items: {$ref: "#/components/schemas/Load"}

    TraceBranch:
      type: object
      description: One way that a traced packet took.
      required: [path, delivered]
      properties:
        path:
          type: array
          items: {type: string}
          description: >-
            The switches that the packet reached. After a loop, the last is the first that it
            reached twice.
        links:
          type: array
          items: {type: string}
          description: The ids of the links that it took, where two switches have several.
        delivered:
          type: boolean
          description: >-
            It reached the flow's last switch, whose rule hands it to the flow's port, and that port
            is up.
        stopped_at:
          type: string
          description: >-
            The switch where it stopped, if it was not delivered. For a cut link, this is the switch
            before the cut.
        reason: {type: string, description: Why it stopped.}

    Trace:
      $ref: "#/components/schemas/TraceBranch"
      description: >-
        The result of a trace. A flow with several paths or members is `delivered` if all of them
        are. `path` is then the first branch, or else the first that failed.
      required: [flow, steps]
      properties:
        flow: {type: string, description: The flow's id.}
        branches:
          type: array
          description: Only if the switches split or copy the packet.
          items: {$ref: "#/components/schemas/TraceBranch"}
        steps:
          type: array
          description: What each switch did with the packet.
          items:
            type: object
            required: [switch, in_port, rule, out_port, sent]
            properties:
              switch: {type: string, description: The switch.}
              in_port: {type: [integer, "null"], description: The port by which the packet came.}
              rule: {type: [string, "null"], description: The rule that it matched.}
              out_port: {type: [integer, "null"], description: The port by which it left.}
              sent:
                enum: [through the tables, out of the port, null]
                description: >-
                  Whether the packet really passed the switch's tables, or was sent straight out of
                  the port that they name. The second is done where the tables could lead it astray.

    Target:
      type: object
      description: All that the network should forward.
      additionalProperties: false
      anyOf: [{required: [flows]}, {required: [prefixes]}]
      properties: &request
        flows: &flows
          type: array
          maxItems: 100000
          items: {$ref: "#/components/schemas/flow"}
          description: The flows, as in a file.
        prefixes: &prefixes
          type: array
          maxItems: 100000
          items: {$ref: "#/components/schemas/prefix"}
          description: The prefixes, as in a file.
        weights:
          type: array
          maxItems: 100000
          items: {$ref: "#/components/schemas/weight"}
          description: Costs of links, for the prefixes that name an `egress`.
        options: {$ref: "#/components/schemas/options", description: How the update is to be made.}
        replace: {type: boolean, description: Stop the earlier updates that it would wait for.}
        conditions: {description: "Ignored, so that the answer of GET /flows can be posted back."}

    Patch:
      type: object
      description: A change of some flows. `prefixes`, if given, replaces all prefixes.
      additionalProperties: false
      anyOf: [{required: [flows]}, {required: [prefixes]}, {required: [remove]}]
      properties:
        <<: *request
        remove:
          type: array
          maxItems: 100000
          items: {$ref: "#/components/schemas/name"}
          description: The ids of the flows to remove.

    Undrain: &part
      type: object
      description: The link or the switch to put in use again. Give one of them.
      additionalProperties: false
      oneOf: [{required: [link]}, {required: [switch]}]
      properties: &part_properties
        link:
          description: Its id, or its two switches if no other link joins them.
          anyOf:
            - {$ref: "#/components/schemas/name"}
            - {type: array, minItems: 2, maxItems: 2, items: {$ref: "#/components/schemas/name"}}
        switch: {$ref: "#/components/schemas/name", description: The switch's name.}
        options: {$ref: "#/components/schemas/options", description: How the update is to be made.}

    Drain:
      <<: *part
      description: The link or the switch to take out of use. Give one of them.
      properties:
        <<: *part_properties
        partial: {type: boolean, description: "Go on, even if some flows find no other path."}

    Adopt:
      type: object
      description: Which of other programs' rules to take over.
      additionalProperties: false
      properties:
        cookie:
          type: [string, integer]
          description: Only the rules with this cookie, as VALUE or VALUE/MASK. The default is all.
        volume:
          type: [number, string]
          description: Of each flow, in Mbit/s or with a unit; or `measured`. The default is 0.
        digest:
          type: string
          description: From a dry run. The update is refused if it would adopt anything else.

    Flows:
      type: object
      description: What is installed.
      required: [flows, conditions]
      properties:
        flows: {<<: *flows, description: "The flows, as in a file."}
        prefixes: {<<: *prefixes, description: "The prefixes, as in a file."}
        conditions:
          type: object
          description: The flows and prefixes that are not simply at rest on their paths.
          required: [changing, prefixes_changing, cut, metered, on_backup]
          properties:
            changing:
              type: object
              description: Flows that may be between two paths, each with its update's id.
              additionalProperties: {type: integer}
            prefixes_changing: {type: [integer, "null"], description: The update that moves them.}
            cut:
              <<: &names {type: array, items: {type: string}}
              description: Flows and prefixes that use a link that is down.
            metered: {<<: *names, description: Flows that a meter holds to their volume.}
            on_backup:
              <<: *names
              description: Flows that have turned onto their backup path, and not yet returned.
            rerouted:
              <<: *names
              description: >-
                Flows with the protection `reroute` that have left their path, and not yet returned.
            unprotected:
              type: array
              description: Each link whose failure a flow's backup does not cover.
              items:
                type: object
                required: [flow, link, reason]
                properties:
                  flow: {type: string, description: The flow's id.}
                  link: {<<: *names, description: "Its two switches, and its id if they have several."}
                  reason: {type: string, description: Why the backup does not cover it.}
            blocked: &blocked
              type: object
              description: Flows and prefixes that another rule or a dead end port stops, and why.
              additionalProperties: {type: string}

    BriefUpdate:
      type: object
      description: An update, in brief. All times are in milliseconds.
      required: [id, status, reason, submitted_ms, finished_ms, rolls_back, flows_changed]
      properties:
        id: {type: integer, description: The update's number.}
        status: &status
          description: >-
            It is open while `queued` or `running`. `completed` means that the switches hold the
            target. A `failed`, `cancelled` or `replaced` update may have moved some flows. The
            other four changed no flow: an earlier update did not leave what this one needs
            (`invalid`), no safe order exists (`impossible`), none was found in time (`not_found`),
            or it cannot be done as asked (`refused`).
          enum: [queued, running, completed, failed, cancelled, replaced,
                 invalid, impossible, not_found, refused]
        reason: &text {type: [string, "null"], description: Why it did not complete.}
        submitted_ms: {type: number, description: "When it was accepted, since the Unix epoch."}
        finished_ms: {type: [number, "null"], description: "When it ended, since the Unix epoch."}
        rolls_back: {type: [integer, "null"], description: The update that this one undoes.}
        protection:
          enum: [reroute, return, backup]
          description: What it is for, if the controller has started it for protected flows.
        flows_changed:
          type: [integer, "null"]
          description: How many flows it changes. That is known once it is planned.
        method: {type: string, description: How the planner keeps it safe.}
        completion_ms:
          type: number
          description: >-
            From the first instruction to a switch until the controller knew that all was done.
        moved_ms:
          type: number
          description: From the first instruction until all traffic was confirmed on its new paths.
        accepted_to_sent_ms:
          type: number
          description: >-
            From the request's arrival to the first instruction, with any time in the queue.
        messages: {type: integer, description: How many control messages it took.}

    Update:
      $ref: "#/components/schemas/BriefUpdate"
      description: >-
        An update in full. The plan's report, or the details of a refusal, add further members.
      required: [ending, unsettled, attempts, options, progress, changes]
      properties:
        ending:
          <<: *text
          description: >-
            The status that it will get, once the switches have stopped and their tables are
            repaired.
        unsettled:
          type: boolean
          description: The switches may still hold rules from the middle of the update.
        attempts: {type: integer, description: How often it has been planned.}
        options: {$ref: "#/components/schemas/options", description: The options that it runs with.}
        planning_ms:
          type: number
          description: From the start of its latest plan until the controller had that plan.
        messages_by_kind:
          type: object
          additionalProperties: {type: integer}
          description: How many control messages of each kind it took.
        interruptions:
          <<: *names
          description: What has interrupted it, such as a link that failed.
        warnings: {<<: *names, description: What you should know even if it has completed.}
        rerouted:
          <<: *names
          description: Flows that got another path than their target, because that one failed.
        stranded:
          <<: *names
          description: Flows for which no other path was found after a failure.
        dead_switches:
          <<: *names
          description: Switches with no link up. Their old rules are removed when they return.
        silent_switches:
          <<: *names
          description: The same, for switches that did not answer while cut flows were moved.
        drain:
          <<: *names
          description: The switch that it drains, or the link's ends and, if it is parallel, its id.
        undrain: {<<: *names, description: "The same, for the end of a drain."}
        adopted: &adopted
          type: object
          description: What an adoption takes over, and the old rules that it removes.
          properties:
            flows: {type: array, items: {type: object}, description: The flows that it takes over.}
            prefixes:
              type: array
              items: {type: object}
              description: The prefixes that it takes over.
            rules: &listed_rules
              type: array
              description: The other programs' rules that it removes.
              items:
                type: object
                required: [switch, rule]
                properties:
                  switch: {type: string, description: The switch that holds the rule.}
                  rule: {type: string, description: "The rule, as text."}
                  reason: {type: string, description: "Why the rule is left alone, if it is."}
        left_alone: {<<: *listed_rules, description: "The rules that an adoption leaves, and why."}
        left_behind:
          <<: *names
          description: Flows that a partial drain, or an update for protected flows, could not move.
        attached: {<<: *names, description: Flows that begin or end at the drained switch.}
        progress:
          type: object
          description: How far an open update has come.
          properties:
            steps: {type: integer, description: How many steps its plan has.}
            steps_done: {type: integer, description: How many of them are done.}
            switches_busy: {<<: *names, description: The switches that still have steps to do.}
            waiting:
              type: array
              items: {type: object}
              description: The steps that wait for room on a link.
            blocked: {type: string, description: Why it cannot start.}
        changes:
          type: [object, "null"]
          description: What it changes, once it is planned.
          properties:
            added: {<<: *names, description: The ids of the new flows.}
            changed: {<<: *names, description: The ids of the flows that change.}
            removed: {<<: *names, description: The ids of the flows that go.}
            prefixes: {type: boolean, description: Whether any prefix changes.}

    Changes:
      type: array
      description: Each flow that changes.
      items:
        type: object
        properties:
          flow: {type: string, description: The flow's id.}
          before: &maybe_flow
            anyOf: [{$ref: "#/components/schemas/flow"}, {type: "null"}]
            description: The flow before the update, or null if it is new.
          after:
            <<: *maybe_flow
            description: The flow after the update, or null if it is removed.

    Timeline:
      type: object
      description: >-
        What happened during an update. The web page replays it on the present topology, and without
        any update that ran beside it. Signals between switches that have no agents stay inside the
        controller, and are not messages. A timeline is stored just after its update has ended, so a
        crash at that moment loses it.
      required: [id, status, changes, timeline]
      properties:
        id: {type: integer, description: The update's number.}
        status: {<<: *status, description: The update's status.}
        changes: {$ref: "#/components/schemas/Changes", description: Its flows before and after.}
        timeline:
          type: array
          description: >-
            The events in the order of time. Each attempt at the update begins with a `start`.
          items:
            type: object
            required: [kind, t_ms]
            properties:
              kind: {enum: [start, message, rule, wait], description: What kind of event it is.}
              t_ms: {type: number, description: When it happened or began.}
              until_ms:
                type: number
                description: >-
                  When a message arrived or a wait ended. For a start, when its last report came.
              controller:
                type: string
                description: For a start, the switch beside the controller.
              loads:
                type: array
                description: >-
                  For a start, `from`, `to` and `load` of each link in use, and `link` if it is one
                  of several.
              changes:
                type: array
                description: >-
                  For a start, `flow`, `before`, `after` and `rules` of each flow that changes.
              steps_omitted:
                type: integer
                description: For a start, how many steps are left out of the timeline.
              message:
                enum: [InstallUpdate, GoodToMove, Removing, Report]
                description: The kind of message.
              from:
                type: [string, "null"]
                description: The switch that sent the message. Null is the controller.
              to:
                type: [string, "null"]
                description: The receiver of the message. For a wait, the far end of the full link.
              flows: {<<: *names, description: The flows that wait for the message.}
              switch: {type: string, description: "The switch that changes a rule, or waits."}
              flow: {type: string, description: The flow whose rule that is.}
              next: &next
                type: object
                additionalProperties: {type: number}
                description: The weight of each next switch under the new rule.
              via: &via
                type: object
                description: >-
                  For each next switch that several links lead to, the id of the one that is taken,
                  or the weight of each if they share the traffic.
                additionalProperties:
                  anyOf: [{type: string}, {type: object, additionalProperties: {type: number}}]
              link: {type: string, description: The full link's id if it is one of several.}
              step: {type: integer, description: The step's id in the plan.}
              cause:
                enum: [signal, drain, capacity, switch]
                description: >-
                  What a step waits for: a message (`signal`), the last packets on the old path
                  (`drain`), room (`capacity`), or the switch itself.
              needs: {type: number, description: The room that the step needs.}
              available: {type: number, description: The room that there was.}
              table: {const: true, description: "The wait is for table space, counted in rules."}
              freed_by: {type: string, description: The flow that made room.}

    Plan:
      type: object
      description: What an update would do.
      required: [status, method, guarantee, changes, segments, steps]
      properties:
        status:
          enum: [safe, unknown]
          description: Only a rollback can be `unknown`, if it depends on where an open update stops.
        method: {type: string, description: How the planner keeps it safe.}
        guarantee:
          type: array
          items: {$ref: "#/components/schemas/guarantee"}
          description: The guarantees that it keeps.
        changes: {$ref: "#/components/schemas/Changes", description: Its flows before and after.}
        segments:
          type: array
          description: The stretches of the flows' paths, each of which moves as one piece.
          items:
            type: object
            properties:
              id: {type: integer, description: The segment's number.}
              flow: {type: string, description: The flow's id.}
              kind:
                type: string
                description: >-
                  How it moves. An `InLoop` segment must wait for later ones, and a `NotInLoop` one
                  need not. A `waypoint` segment is one of a series that keeps the flow's waypoints.
              old: {<<: *names, description: The switches of the old stretch.}
              new: {<<: *names, description: The switches of the new stretch.}
              old_links: &link_ids
                <<: *names
                description: The ids of the old stretch's links, where two switches have several.
              new_links: {<<: *link_ids, description: The same for the new stretch.}
              priority:
                enum: [high, medium, low]
                description: How much other segments depend on the room that this one frees.
              after: &numbers
                type: array
                items: {type: integer}
                description: The segments that it waits for.
              steps: {<<: *numbers, description: The ids of its steps.}
        steps:
          type: array
          description: The changes of rules.
          items:
            type: object
            required: [id, switch, flow, after]
            properties:
              id: {type: integer, description: The step's number.}
              switch: {type: string, description: The switch that carries it out.}
              flow: {type: string, description: The flow whose rule it changes.}
              after: {<<: *numbers, description: The steps that it waits for.}
              next: *next
              via: *via
        scarce:
          type: array
          items: {type: object}
          description: The links that cannot hold the old and the new traffic at once.
        rerouted:
          <<: *names
          description: >-
            Flows that would get another path than their target, because that one has failed.
        stranded: {<<: *names, description: Flows for which no other path was found.}

    Status:
      type: object
      description: The state of the controller and its network.
      required: [role, leader, ready]
      properties:
        role:
          enum: [leader, standby, stopped]
          description: >-
            Whether this controller leads, stands by, or has stopped because a later one took over.
        leader: *leader
        ready: {type: boolean, description: It leads and knows every switch's table.}
        reason: {type: string, description: Why it does not lead.}
        recovering: {type: boolean, description: It is reading and repairing the switches' tables.}
        fence:
          type: integer
          description: >-
            This controller's number. Each start takes a higher one, and agents obey the highest.
        revision: {type: integer, description: The number that the `ETag` holds.}
        flows: {type: integer, description: How many flows are installed.}
        open_updates:
          <<: *numbers
          description: The numbers of the updates that are queued or running.
        unknown_dpids:
          <<: *numbers
          description: The datapath ids of switches that are connected, but not in the topology.
        duplicate_dpids:
          type: array
          items: {type: string}
          description: Names each pair of switches that have one datapath id. Absent if there is none.
        switches:
          type: array
          description: Each switch of the topology.
          items:
            type: object
            required: [name, dpid, driver, agent, ready, trouble]
            properties:
              name: {type: string, description: The switch's name.}
              dpid: {type: [integer, "null"], description: Its datapath id.}
              driver:
                enum: [agent, hosted, pipeline]
                description: >-
                  Who changes its rules: its `agent`, the global app (`hosted`), or the P4 program
                  (`pipeline`).
              agent: {<<: *text, description: Its agent's address.}
              ready: {type: boolean, description: It can take part in updates.}
              trouble: {<<: *text, description: Why it is not ready.}
        links:
          type: array
          description: Each link of the topology.
          items:
            type: object
            required: [a, b, up, capacity, load_ab, load_ba]
            properties:
              a: {type: string, description: The switch at one end.}
              b: {type: string, description: The switch at the other end.}
              id: {type: string, description: Present if the topology gives it one.}
              up: {type: boolean, description: It can carry traffic.}
              trouble: {<<: *text, description: Why it is down.}
              capacity: {type: number, description: "In Mbit/s, like the loads."}
              load_ab: {type: number, description: The volumes that flows declare from `a` to `b`.}
              load_ba: {type: number, description: The same from `b` to `a`.}
        drift:
          type: array
          items: {type: object}
          description: >-
            The latest differences that were found between the switches' tables and the installed
            flows.
        blocked: *blocked
        unknown_rules:
          type: object
          description: >-
            Those of ez-Segway's rules that the global app has no record of, as after a restore.
          properties:
            count: {type: integer, description: How many there are.}
            rules: {type: array, items: {type: object}, description: The first 100 of them.}
            doubted_flows:
              <<: *names
              description: Stored flows whose rules differ from the record, and so are among them.
        unchecked: {<<: *names, description: "What cannot be checked at some switches, and why."}
        arp: {<<: *names, description: Why some hosts get no answer to ARP or a wrong one.}
        untidy:
          type: object
          description: Flows and prefixes whose rules could not be repaired, and why.
          additionalProperties: {type: string}
