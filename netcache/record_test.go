package netcache

import (
	"fmt"
	"strings"
	"testing"
)

func TestRecordsCannotOutgrowASnapshot(t *testing.T) {
	s := newStage()
	s.commit(TakeOffice{Bot: botOn("1", "a")})
	set := func(bot, name int, value string) string {
		s.out = nil
		s.commit(SetRecord{addrOf(fmt.Sprint(bot)), fmt.Sprint(name), []byte(value)})
		return strings.Join(s.out, "\n")
	}
	expect := func(got, want string) {
		t.Helper()
		if !strings.Contains(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	nested := func(depth int) string { return strings.Repeat("[", depth) + `"[[", 1e999` + strings.Repeat("]", depth) }
	expect(set(1, 0, nested(maxRecordDepth)), "changes")
	expect(set(1, 0, nested(maxRecordDepth+1)), "32 levels")

	full := `"` + strings.Repeat("x", maxRecordSize-2) + `"`
	for bot := 1; bot <= 5; bot++ {
		s.commit(CheckIn{Bot: botOn(fmt.Sprint(bot), "a")})
	}
	for i := range maxAllRecords / maxRecordSize {
		expect(set(1+i/maxBotRecords, i%maxBotRecords, full), "changes")
	}
	expect(set(1, maxBotRecords, "1"), "at most 32 records")
	expect(set(5, 0, "1"), "32 MiB in all")
	expect(set(1, 0, "1"), "changes")
	expect(set(5, 0, "1"), "changes")
}
