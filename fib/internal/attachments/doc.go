// Package attachments owns the datapath's attachments and VLANs: each VRF's share of a border link,
// for inter-AS option A, with its counters.
//
// The table has one lock. An Entry's ID and MTU are read without it.
package attachments
