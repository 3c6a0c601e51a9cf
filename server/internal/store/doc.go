// Package store owns the running configuration, and changes it one transaction
// at a time:
//
//	edit a copy → check the schema → check the meaning → stage on disk → apply → rename → publish
//
// A failure at any step leaves the disk, the router and the readers with the
// old configuration. The file is staged before the router is touched, so a full
// disk disturbs nothing, and renamed only after, so the disk never holds what
// the kernel has refused.
//
// A commit that awaits confirmation is applied but not written. Rolling it back
// therefore needs no disk, and a restart is a rollback.
package store
