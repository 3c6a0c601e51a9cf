// Package policy decides which routes pass, and changes their attributes. It has
// the shape of OpenConfig's routing policy, with every name already resolved.
//
// A [Chain] is plain data and is never changed once built, so it is safe for
// concurrent use, and [Chain.Equal] tells whether an edit concerns it. Applying
// one is a function of the route alone. That is what lets its users keep routes
// as they came and apply it again after an edit, with no ROUTE-REFRESH.
package policy
