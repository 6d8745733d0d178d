package main

import (
	"maps"
	"slices"
	"testing"
)

func TestEveryChangeAppliesAndHasItsOwnName(t *testing.T) {
	seen := map[string]bool{}
	for _, c := range slices.Concat(faults, harmlessChanges, []change{timedFault}) {
		files, err := c.files()
		switch {
		case err != nil:
			t.Error(err)
		case maps.Equal(files, c.service.files()):
			t.Errorf("%s changes nothing", c.name())
		case seen[c.name()]:
			t.Errorf("two changes are named %s", c.name())
		}
		seen[c.name()] = true
	}
}
