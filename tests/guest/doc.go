// Package guest tests vtpe against, and on, a second kernel: Debian's Linux
// 6.12, with the VRF, MPLS, GRE, 802.1Q, bonding, WireGuard and ESP that cloud
// kernels often lack.
//
// QEMU emulates the machine in software, so no virtualization is needed. Its
// root file system is made on the spot from programs of the host, and its only
// interfaces are taps in the lab's namespaces. One boot serves every check.
//
//	                       ┊ guest
//	           ╭─ transit ─┊── lsr ── 802.1Q ── switch ──┊── site 3
//	site 1 ── vtpe         ┊    │
//	           ╰─ direct ──┊── stock ────────────────────┊── site 2
//
// "stock" is a PE made of the kernel's VRF and MPLS, and FRR. "lsr" switches
// labels in the kernel, and later runs a vtpe as well.
//
// Two more hosts in the guest follow the recipes of docs/hosts.md, with the files in examples/.
// The router between them sees every frame, and for the trunk is the far PE.
//
//	          ┊ guest
//	        ╭─┊── pe1 ═ bond ═ access ──┊── three sites
//	router ─┤ ┊    ╰────────────────────┊── site 1
//	        ╰─┊── pe2 ──────────────────┊── site 2
//
// "scripts/need guest" installs the tools, and unpacks the kernel into a cache.
package guest
