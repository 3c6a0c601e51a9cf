// Package interconnect joins the VRFs of two border PEs by inter-AS option A, agreeing on a VLAN
// for each (draft-jin-l3vpn-vpn4dc-interconnect).
package interconnect
