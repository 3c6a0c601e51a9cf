// Package label hands out the MPLS labels of one router.
//
// A label that still arrives after it has been given to someone else puts one
// customer's packets into another's VRF. Three things keep that from happening:
// allocation moves forward through the whole label space before it comes back,
// a freed label is held down, and the position can be carried across a restart.
//
// A label with an owner is stored, and waits for that owner in the next run.
package label
