// Package demo is `vtpe demo`: two customers on three PEs, and a core link
// that goes bad. `vtpe demo spreading` has two PEs, and four links to share.
//
// The demo treats the daemons as an operator would. It configures them by gNMI
// Set and knows of them only what a subscription tells it. What the link
// dropped is counted by the link, so the closing comparison can fail.
package demo
