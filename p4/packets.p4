// Headers, and how packets are parsed and put together again.

typedef bit<8> Port;
typedef bit<16> StepId;
typedef bit<48> Time;      // microseconds
typedef bit<96> Version;   // fence ++ run
typedef bit<192> Address;  // MAC ++ IPv4 ++ UDP, each as source ++ destination

const bit<9> MANAGEMENT_PORT = 0;
const bit<16> IPV4 = 0x0800;
const bit<16> VLAN = 0x8100;
const bit<8> TCP = 6;
const bit<8> UDP = 17;
const bit<8> SCTP = 132;

header ethernet_t {
    bit<48> dst;
    bit<48> src;
    bit<16> ether_type;
}

header vlan_t {
    bit<16> tag;
    bit<16> ether_type;
}

header ipv4_t {
    bit<4>  version;
    bit<4>  words;
    bit<6>  dscp;
    bit<2>  ecn;
    bit<16> length;
    bit<19> id_and_flags;
    bit<13> offset;
    bit<8>  ttl;
    bit<8>  protocol;
    bit<16> checksum;
    bit<32> src;
    bit<32> dst;
}

header ipv4_options_t {
    varbit<320> bytes;
}

// TCP, UDP and SCTP all begin like this.
header ports_t {
    bit<16> src;
    bit<16> dst;
}

header udp_rest_t {
    bit<16> length;
    bit<16> checksum;
}

// WORK and TICK. A recirculated packet gets no ingress timestamp, so it brings its own.
header loop_t {
    Time    stamp;
    bit<32> generation;
}

struct Headers {
    ethernet_t     ethernet;
    vlan_t         vlan;
    ipv4_t         ipv4;
    ipv4_options_t options;
    ports_t        ports;
    udp_rest_t     udp;
    message_t      message;
    set_t          set;
    step_t         step;
    progress_t     progress;
    signal_t       signal;
    mask_t[SHAPES] masks;
    rule_t[WAYS]   rules;
    loop_t         loop;
}

const bit<8> KEPT_IN_CLONE = 1;

struct Metadata {
    @field_list(KEPT_IN_CLONE)
    bit<32> worker;
    Time    now;
    Version run;         // the switch's latest, not the message's
    bit<16> body_bytes;  // of a message for the controller
    bool    for_controller;
    Address address;
}

parser Parse(packet_in packet, out Headers hdr, inout Metadata meta, inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE: message;
            VLAN: vlan;
            IPV4: ipv4;
            default: accept;
        }
    }
    state vlan {
        packet.extract(hdr.vlan);
        transition select(hdr.vlan.ether_type) {
            IPV4: ipv4;
            default: accept;
        }
    }
    state ipv4 {
        packet.extract(hdr.ipv4);
        verify(hdr.ipv4.words >= 5, error.HeaderTooShort);
        packet.extract(hdr.options, (bit<32>)(hdr.ipv4.words - 5) * 32);
        transition select(hdr.ipv4.offset, hdr.ipv4.protocol) {
            (0, TCP): ports;
            (0, UDP): ports;
            (0, SCTP): ports;
            default: accept;
        }
    }
    state ports {
        packet.extract(hdr.ports);
        transition select(std.ingress_port, hdr.ipv4.protocol) {
            (MANAGEMENT_PORT, UDP): udp;
            default: accept;
        }
    }
    state udp {
        packet.extract(hdr.udp);
        transition message;
    }
    state message {
        packet.extract(hdr.message);
        transition select(hdr.message.kind) {
            Kind.HELLO: set;
            Kind.INSTALL_UPDATE: step;
            Kind.GOOD_TO_MOVE: signal;
            Kind.REMOVING: signal;
            Kind.ACK: signal;
            Kind.WORK: loop;
            Kind.TICK: loop;
            default: accept;
        }
    }
    state set {
        packet.extract(hdr.set);
        transition accept;
    }
    state step {
        packet.extract(hdr.step);
        transition accept;
    }
    state signal {
        packet.extract(hdr.signal);
        transition accept;
    }
    state loop {
        packet.extract(hdr.loop);
        transition accept;
    }
}

control Deparse(packet_out packet, in Headers hdr) {
    apply {
        packet.emit(hdr);
    }
}

control VerifyChecksums(inout Headers hdr, inout Metadata meta) {
    apply {}
}

// Forwarded packets are never changed.
control ComputeChecksums(inout Headers hdr, inout Metadata meta) {
    apply {
        update_checksum(
            meta.for_controller,
            {
                hdr.ipv4.version, hdr.ipv4.words, hdr.ipv4.dscp, hdr.ipv4.ecn, hdr.ipv4.length,
                hdr.ipv4.id_and_flags, hdr.ipv4.offset, hdr.ipv4.ttl, hdr.ipv4.protocol,
                hdr.ipv4.src, hdr.ipv4.dst
            },
            hdr.ipv4.checksum,
            HashAlgorithm.csum16);
    }
}

// A pipeline cannot make a packet, so each message that it sends is one that it got, rewritten.
action become(inout Headers hdr, in Kind kind) {
    hdr.ethernet.ether_type = ETHERTYPE;
    hdr.vlan.setInvalid();
    hdr.ipv4.setInvalid();
    hdr.options.setInvalid();
    hdr.ports.setInvalid();
    hdr.udp.setInvalid();
    hdr.set.setInvalid();
    hdr.step.setInvalid();
    hdr.signal.setInvalid();
    hdr.loop.setInvalid();
    hdr.message.setValid();
    hdr.message.magic = MAGIC;
    hdr.message.kind = kind;
}

action follow_route(inout signal_t signal, inout standard_metadata_t std) {
    std.egress_spec = (bit<9>)signal.route[7:0];
    signal.route = signal.route >> 8;
}
