// The flow table. A pipeline cannot write a match-action table, so this one is in registers.
//
// It is a tuple space: the rules with one mask form a shape, and a packet is looked up once for
// each shape, in the bucket that its masked key hashes to. The highest priority wins.

register<bit<120>>(SHAPES) shape_mask;
register<bit<1>>(SHAPES) shape_is_used;
register<bit<216>>(BUCKETS * WAYS) cells;
register<bit<256>>(1) used_buckets;

// The fields of rule_t, in a cell.
#define SHAPE 215:208
#define KEY 207:88
#define PRIORITY 87:72
#define PORT 71:64
#define COOKIE 63:0

#define EACH_SHAPE(DO) DO(0) DO(1) DO(2) DO(3)
#define EACH_WAY(DO) DO(0) DO(1) DO(2) DO(3) DO(4) DO(5) DO(6) DO(7)

control SearchShape(in bit<8> shape, in bit<120> key, inout bit<216> best) {
    apply {
        bit<1> is_used;
        shape_is_used.read(is_used, (bit<32>)shape);
        if (is_used == 1) {
            bit<120> mask;
            bit<32> bucket;
            bit<216> rule;
            shape_mask.read(mask, (bit<32>)shape);
            bit<120> masked = key & mask;
            hash(bucket, HashAlgorithm.crc32, 32w0, {masked}, BUCKETS);
#define TRY_WAY(way) \
            cells.read(rule, bucket * WAYS + way); \
            if (rule[KEY] == masked && rule[SHAPE] == shape && rule[PRIORITY] > best[PRIORITY]) { \
                best = rule; \
            }
            EACH_WAY(TRY_WAY)
        }
    }
}

control Forward(in Headers hdr, inout standard_metadata_t std) {
    SearchShape() search;
    apply {
        // As key_t.
        bit<120> key = (Port)std.ingress_port ++ hdr.ipv4.dscp ++ hdr.ipv4.ecn ++ hdr.ipv4.protocol
            ++ hdr.ipv4.src ++ hdr.ipv4.dst ++ 32w0;
        if (hdr.ports.isValid()) {
            key[31:0] = hdr.ports.src ++ hdr.ports.dst;
        }
        bit<216> best = 0;
#define TRY_SHAPE(shape) search.apply(shape, key, best);
        EACH_SHAPE(TRY_SHAPE)
        if (best[PORT] != 0) {
            std.egress_spec = (bit<9>)best[PORT];
        }
    }
}

// The controller gives a shape a new mask only while no rule has that shape.
action define_shape(in bit<216> rule, in bit<120> mask) {
    shape_mask.write((bit<32>)rule[SHAPE], mask);
    shape_is_used.write((bit<32>)rule[SHAPE], 1);
}

// One write, so a packet meets the old rule or the new one.
action write_rule(in bit<16> cell, in bit<216> rule) {
    bit<256> used;
    cells.write((bit<32>)cell, rule);
    used_buckets.read(used, 0);
    used_buckets.write(0, used | 256w1 << (bit<8>)(cell >> 3));
}

action read_bucket(inout Headers hdr, in bit<32> bucket) {
    bit<216> rule;
#define READ_MASK(shape) \
    hdr.masks[shape].setValid(); \
    shape_mask.read(hdr.masks[shape].bits, shape);
    EACH_SHAPE(READ_MASK)
#define READ_WAY(way) \
    cells.read(rule, bucket * WAYS + way); \
    hdr.rules[way] = {rule[SHAPE], rule[KEY], rule[PRIORITY], rule[PORT], rule[COOKIE]};
    EACH_WAY(READ_WAY)
}
