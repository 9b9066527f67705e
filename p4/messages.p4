// The control messages. ezsegway_core/pipeline/layout.py mirrors this file, and a test compares them.

const bit<16> MAGIC = 0xE401;      // its low byte is the version of this layout
const bit<16> ETHERTYPE = 0x88B5;  // between switches; IEEE 802 local experimental
const bit<32> PORTS = 256;
const bit<32> STEPS = 4096;        // step 0 stands for none
const bit<32> SIGNALS = 16384;     // and so does signal 0
const bit<32> SHAPES = 4;
const bit<32> BUCKETS = 256;
const bit<32> WAYS = 8;

enum bit<8> Kind {
    NONE = 0,
    // From the controller, each with its answer.
    HELLO = 1,
    STATUS = 2,
    INSTALL_UPDATE = 3,
    PROGRESS = 4,
    SURVEY = 5,
    HALTED = 6,
    READ = 7,
    RULES = 8,
    // From the controller over one link and back.
    PROBE = 9,
    ECHO = 10,
    // Between switches.
    GOOD_TO_MOVE = 11,
    REMOVING = 12,
    ACK = 13,
    // Within a switch.
    WORK = 14,
    TICK = 15
}

enum bit<8> Phase {
    WAITING = 0,    // for other steps of this switch
    LISTENING = 1,  // for a signal
    DRAINING = 2,
    STARVED = 3,    // of capacity
    TELLING = 4,    // until its signal is acknowledged
    DONE = 5
}

enum bit<8> Account {
    NONE = 0,
    TAKE = 1,
    GIVE = 2
}

header message_t {
    bit<16> magic;
    Kind    kind;
    bit<48> boot;   // tells this start of the switch from earlier ones
    bit<64> fence;
    bit<32> run;
    bit<16> index;  // a step, signal, bucket or port, by kind
}

// HELLO: the ports that lead to other switches. HALTED: the buckets that ever held a rule.
header set_t {
    bit<256> members;
}

// INSTALL_UPDATE carries one step. Its parts happen in this order.
header step_t {
    bit<16>  total;     // how many steps the switch gets in this run
    bit<16>  unmet;     // be woken this often,
    bit<16>  awaits;    // hear this signal,
    bit<48>  delay_us;  // let packets drain,
    Account  account;   // take or give back capacity,
    bit<8>   link;      //   on this port, or of the table if 0
    bit<64>  amount;
    bit<64>  budget;    //   which has this much free at the start
    bit<8>   writes;    // write a rule,
    bit<16>  cell;
    bit<120> mask;      //   whose shape has this mask
    bit<216> rule;
    bit<16>  wakes;     // wake two steps,
    bit<16>  wakes_too;
    Kind     tells;     // and send this kind of message until it is acknowledged.
    bit<16>  signal;
    bit<256> route;
    bit<48>  retry_us;
}

header progress_t {
    Phase   phase;
    bit<48> done_us;  // since the run's first InstallUpdate
    bit<64> free;
}

// GOOD_TO_MOVE, REMOVING and ACK. A route is a port for each hop, the next in its lowest byte.
header signal_t {
    bit<256> route;
    bit<256> back;
    bit<16>  sender;  // the step that waits for the ACK
}

// RULES: SHAPES masks, then the WAYS rules of one bucket.
header mask_t {
    bit<120> bits;
}

header rule_t {
    bit<8>   shape;
    bit<120> key;
    bit<16>  priority;
    bit<8>   port;  // 0 in an empty cell
    bit<64>  cookie;
}

// What a rule can match.
header key_t {
    bit<8>  in_port;
    bit<6>  ip_dscp;
    bit<2>  ip_ecn;
    bit<8>  ip_proto;
    bit<32> ipv4_src;
    bit<32> ipv4_dst;
    bit<16> src;
    bit<16> dst;
}
