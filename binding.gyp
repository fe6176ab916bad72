{
  "variables": { "in_checkout": "<!(node -p \"Number(fs.existsSync('tsconfig.json'))\")" },
  "targets": [
    {
      "target_name": "ecn_rtp",
      "sources": ["native/binding.cc", "native/rtcp/rtcp_binding.cc", "native/rtcp/rtcp_parser.cc"],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": [
        "NAPI_VERSION=8",
        "NAPI_DISABLE_CPP_EXCEPTIONS",
        "NODE_API_NO_EXTERNAL_BUFFERS_ALLOWED",
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"
      ],
      "cflags_cc": ["-std=c++17", "-Wall", "-Wextra", "-fvisibility=hidden"],
      "xcode_settings": {
        "CLANG_CXX_LANGUAGE_STANDARD": "c++17",
        "MACOSX_DEPLOYMENT_TARGET": "11.0",
        "OTHER_CPLUSPLUSFLAGS": ["-Wall", "-Wextra", "-fvisibility=hidden"]
      },
      "conditions": [
        ["in_checkout==1", {
          "cflags_cc": ["-Werror"],
          "xcode_settings": { "OTHER_CPLUSPLUSFLAGS": ["-Werror"] }
        }],
        ["OS=='linux'", { "sources": ["native/platform/linux_neighbours.cc", "native/platform/linux.cc"] }],
        ["OS=='mac'", { "sources": ["native/platform/darwin.cc"] }],
        ["OS=='linux' or OS=='mac'", {
          "sources": [
            "native/socket/batch/absent_peers.cc",
            "native/loop/after_poll.cc",
            "native/socket/control_message.cc",
            "native/loop/deno.cc",
            "native/socket/endpoint.cc",
            "native/loop/loop_watcher.cc",
            "native/socket/mark_probe.cc",
            "native/socket/batch/receive_plan.cc",
            "native/socket/batch/send_plan.cc",
            "native/socket/batch/shared_turn.cc",
            "native/socket/socket_binding.cc",
            "native/socket/socket_options.cc",
            "native/socket/batch/socket_turn.cc",
            "native/socket/batch/thread_memory.cc",
            "native/loop/timer_binding.cc",
            "native/socket/udp_socket.cc"
          ]
        }, {
          "sources": ["native/platform/none.cc"]
        }]
      ]
    }
  ]
}
