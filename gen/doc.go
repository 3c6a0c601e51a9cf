// Package gen holds the Go structs that ygot generates from the modules in
// package yang. They are uncompressed, so a field's place is its gNMI path, and
// [Root] is the top of the tree.
//
// The server hands configuration to the router in these structs, and an
// orchestrator can use them to build its requests. Unlike ygot's usual output,
// the package has no variable SchemaTree: [Schema] returns that. Run go generate
// after editing a module.
package gen

//go:generate sh -c "go tool generator -path=../yang -output_file=gen.go -package_name=gen -generate_fakeroot -fakeroot_name=root -generate_simple_unions -generate_getters -generate_leaf_getters -shorten_enum_leaf_names -typedef_enum_with_defmod ../yang/*.yang"
//go:generate go run ./internal/postprocess gen.go
//go:generate gofmt -s -w gen.go
