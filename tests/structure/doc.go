// Package structure checks the shape of the source tree: which way imports point,
// and that nothing is exported without need.
package structure
