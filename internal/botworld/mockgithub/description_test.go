package mockgithub_test

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// omitted are the fields that GitHub always sends and the mock may leave out, because bwaa reads none of
// them. The same goes for links.
var omitted = strings.Fields(`
	_links node_id site_admin role_name followers following
	public_gists public_repos archived disabled forks forks_count network_count open_issues open_issues_count
	pushed_at size stargazers_count subscribers_count watchers watchers_count has_discussions has_downloads
	has_pages has_projects has_wiki additions deletions changed_files comments commits review_comments label labels
	maintainer_can_modify events repository_selection target_id target_type
`)

func mayOmit(field string) bool {
	deletedFork := field == "repo" || field == "user" // GitHub sends null, though its description says otherwise
	return deletedFork || field == "url" || strings.HasSuffix(field, "_url") || slices.Contains(omitted, field)
}

var (
	placeholder = regexp.MustCompile(`\{[^}]*\}`)
	reference   = regexp.MustCompile(`"#/components/(\w+)/([^"/]+)"`)
)

// routeOf spells a path so that the mock's and GitHub's can be compared.
func routeOf(path string) string { return placeholder.ReplaceAllString(path, "{}") }

// describe loads what GitHub's OpenAPI description says of some routes, in one version of the API. All of it
// would take many seconds.
func describe(t *testing.T, routes []string, version string) *openapi3.T {
	type named = map[string]json.RawMessage
	var whole struct {
		Paths      named
		Components map[string]named
	}
	testenv.OK(t, json.Unmarshal(testenv.Octokit(t, "openapi/generated/api.github.com.json"), &whole))
	paths, components := named{}, map[string]named{}
	var follow func(json.RawMessage)
	follow = func(text json.RawMessage) {
		for _, m := range reference.FindAllStringSubmatch(string(text), -1) {
			kind, name := m[1], m[2]
			if components[kind] == nil {
				components[kind] = named{}
			}
			if components[kind][name] == nil {
				components[kind][name] = whole.Components[kind][name]
				follow(components[kind][name])
			}
		}
	}
	for path, item := range whole.Paths {
		if slices.Contains(routes, routeOf(path)) {
			paths[path] = item
			follow(item)
		}
	}
	part := map[string]any{"openapi": "3.0.3", "paths": paths, "components": components}
	doc := testenv.Must(openapi3.NewLoader().LoadFromData(testenv.Must(json.Marshal(part))))
	for _, schema := range doc.Components.Schemas {
		dropRemoved(schema.Value, version)
	}
	return doc
}

// dropRemoved takes out the fields that a version no longer has. The description is of the oldest,
// with patches for the others.
func dropRemoved(schema *openapi3.Schema, version string) {
	var changes []struct {
		Version string
		Patch   struct{ Properties map[string]*struct{} }
	}
	// A few patches are lists, and none of those is about what the mock serves.
	_ = json.Unmarshal(testenv.Must(json.Marshal(schema.Extensions["x-github-breaking-changes"])), &changes)
	for _, change := range changes {
		for name, kept := range change.Patch.Properties {
			if kept == nil && change.Version <= version {
				delete(schema.Properties, name)
				schema.Required = slices.DeleteFunc(schema.Required, func(field string) bool { return field == name })
			}
		}
	}
}

// tighten makes a schema refuse fields that it does not name, and for a reply excuses those that the mock may omit.
func tighten(ref *openapi3.SchemaRef, reply bool, seen map[*openapi3.Schema]bool) {
	if ref == nil || seen[ref.Value] {
		return
	}
	s := ref.Value
	if seen[s] = true; reply {
		s.Required = slices.DeleteFunc(s.Required, func(name string) bool {
			field := s.Properties[name]
			return mayOmit(name) || field != nil && field.Value.Nullable // go-github leaves out a null
		})
	}
	if len(s.Properties) > 0 && s.AdditionalProperties.Has == nil && s.AdditionalProperties.Schema == nil {
		s.AdditionalProperties.Has = new(false)
	}
	for _, field := range s.Properties {
		tighten(field, reply, seen)
	}
	for _, inner := range slices.Concat(s.OneOf, s.AnyOf, s.AllOf, openapi3.SchemaRefs{s.Items}) {
		tighten(inner, reply, seen)
	}
	for _, part := range s.AllOf { // each names only some of the fields
		part.Value.AdditionalProperties.Has = nil
	}
	if len(s.OneOf) > 0 { // without the omitted fields, several may fit
		s.AnyOf, s.OneOf, s.Discriminator = s.OneOf, nil, nil
	}
}
