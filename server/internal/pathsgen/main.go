// Command pathsgen writes the model's paths, from the YANG modules: as a reference for people, and as the
// constants of package model.
package main

//go:generate go run . ../../../docs/paths.md ../../../internal/model/paths.go

import (
	"log"
	"os"

	"vtpe/server/internal/schema"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: pathsgen REFERENCE.md CONSTANTS.go")
	}
	if err := generate(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func generate(referenceFile, constantsFile string) error {
	var owners []*schema.Node
	for _, n := range schema.Get().Nodes {
		if n.Owner == n && len(n.Leaves) > 0 {
			owners = append(owners, n)
		}
	}
	source, err := constants(owners)
	if err != nil {
		return err
	}
	if err := os.WriteFile(constantsFile, source, 0o644); err != nil {
		return err
	}
	return os.WriteFile(referenceFile, reference(owners), 0o644)
}
