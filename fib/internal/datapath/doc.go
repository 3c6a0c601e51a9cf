// Package datapath owns the eBPF programs, whose source is in fib/bpf, and their maps. It loads them,
// maps the arrays into the daemon's memory, and reads the counters that are kept per CPU.
//
// It has no lock: it changes nothing after Load, and each map has one writer, in the package that
// is named for its contents.
package datapath

//go:generate go tool bpf2go -target bpfel -type address -type vlan -type count -type coverage -type path -type path_set -type arrival -type departure -type departure_bits -type drop -type label_bits -type gateway_kind -type tunnel_bits -type encapsulation -type service bpf ../../bpf/datapath.c -- -Wall -Werror -fno-strict-aliasing -mcpu=v3 -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
