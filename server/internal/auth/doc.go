// Package auth decides who is on the other end of a gNMI or HTTP connection,
// and what they may do.
//
// Certificates are files, read again at each handshake. Users are part of the
// configuration, looked up in the running tree at each request. Neither has a
// copy here that could go stale.
package auth
