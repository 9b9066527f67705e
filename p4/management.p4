// The conversation with the controller: UDP on the management port.

register<bit<48>>(1) boot_number;
register<bit<64>>(1) highest_fence;
register<Address>(1) controller_address;
register<bit<256>>(1) link_ports;

control Obey(inout Headers hdr, inout Metadata meta, inout standard_metadata_t std) {
    Install() install;
    apply {
        bit<48> boot;
        bit<64> fence;
        Kind kind = hdr.message.kind;
        bit<32> index = (bit<32>)hdr.message.index;
        Version run = hdr.message.fence ++ hdr.message.run;
        boot_number.read(boot, 0);
        if (boot == 0) {
            boot = meta.now;  // to the microsecond, no two starts hear their first message alike
            boot_number.write(0, boot);
        }
        highest_fence.read(fence, 0);
        meta.address = hdr.ethernet.dst ++ hdr.ethernet.src ++ hdr.ipv4.dst ++ hdr.ipv4.src
            ++ hdr.ports.dst ++ hdr.ports.src;
        bool obeys = hdr.message.fence >= fence && (hdr.message.boot == boot || kind == Kind.HELLO);

        if (!obeys || kind == Kind.HELLO) {
            if (obeys) {
                fence = hdr.message.fence;
                highest_fence.write(0, fence);
                controller_address.write(0, meta.address);
                link_ports.write(0, hdr.set.members);
            }
            become(hdr, Kind.STATUS);
            hdr.message.fence = fence;
            meta.for_controller = true;
        } else if (kind == Kind.INSTALL_UPDATE && run >= meta.run && index != 0 && index < STEPS) {
            if (run > meta.run) {
                start_run(meta, run, hdr.step.total);
            }
            Version stored;
            install.apply(hdr.message.index, hdr.step, run);
            step_run.read(stored, index);
            if (stored == run) {
                report(hdr, meta, hdr.message.index);
            }
        } else if (kind == Kind.SURVEY && run >= meta.run) {
            start_run(meta, run, 0);
            become(hdr, Kind.HALTED);
            hdr.set.setValid();
            used_buckets.read(hdr.set.members, 0);
            meta.for_controller = true;
            meta.body_bytes = (bit<16>)hdr.set.minSizeInBytes();
        } else if (kind == Kind.READ && index < BUCKETS) {
            become(hdr, Kind.RULES);
            read_bucket(hdr, index);
            meta.for_controller = true;
            meta.body_bytes = (bit<16>)(hdr.masks.minSizeInBytes() + hdr.rules.minSizeInBytes());
        } else if (kind == Kind.PROBE && index != 0 && index < PORTS) {
            become(hdr, Kind.PROBE);
            std.egress_spec = (bit<9>)index;
        }
    }
}

// Wraps the message in UDP: for whoever asked, or else for the controller that last said HELLO.
control Send(inout Headers hdr, inout Metadata meta, inout standard_metadata_t std) {
    apply {
        if (meta.address == 0) {
            controller_address.read(meta.address, 0);
        }
        Address to = meta.address;
        bit<16> bytes = 8 + (bit<16>)hdr.message.minSizeInBytes() + meta.body_bytes;
        boot_number.read(hdr.message.boot, 0);
        hdr.ethernet = {to[143:96], to[191:144], IPV4};
        hdr.ipv4 = {4, 5, 0, 0, 20 + bytes, 0, 0, 64, UDP, 0, to[95:64], to[63:32]};
        hdr.ports = {to[31:16], to[15:0]};
        hdr.udp = {bytes, 0};
        std.egress_spec = MANAGEMENT_PORT;
    }
}
