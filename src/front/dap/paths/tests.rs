use super::*;

/// A folder with these files, each of which holds its own path.
struct Tree(tempfile::TempDir);

impl Tree {
    fn of(files: &[&str]) -> Self {
        let tree = Self(tempfile::tempdir().unwrap());
        for file in files {
            std::fs::create_dir_all(tree.at(file).parent().unwrap()).unwrap();
            std::fs::write(tree.at(file), file).unwrap();
        }
        tree
    }

    fn at(&self, path: &str) -> PathBuf {
        self.0.path().join(path)
    }

    fn paths(&self, elf: Option<&str>) -> Paths {
        Paths::new(&BTreeMap::new(), &self.at("elsewhere"), elf.map(|elf| self.at(elf)).as_deref())
    }
}

#[test]
fn the_longest_mapped_folder_counts_in_both_directions() {
    let tree = Tree::of(&["lib/main.c", "src/main.c"]);
    let map =
        [("C:\\build", "."), ("C:\\build\\lib", "src")].map(|(there, here)| (there.into(), here.into()));
    let paths = Paths::new(&map.into(), &tree.at(""), None);
    let files = ["C:/build/lib/main.c", "C:/build/none.c"];
    assert_eq!(paths.to_recorded(&tree.at("src/main.c"), &files).unwrap(), files[0]);
    assert!(paths.to_recorded(&tree.at("lib/main.c"), &files).is_err());
    assert_eq!(files.map(|file| paths.to_local(file, &files)), [Some(tree.at("src/main.c")), None]);
}

#[test]
fn a_namesake_is_not_the_file_however_the_path_was_recorded() {
    let tree = Tree::of(&["game/a.c", "game/b.c", "tools/a.c"]);
    for files in [["/build/game/a.c", "/build/game/b.c"], ["/src/a.c", "/src/b.c"], ["a.c", "b.c"]] {
        for elf in [Some("game/game.elf"), Some("out/debug/game.elf"), None] {
            let paths = tree.paths(elf);
            assert_eq!(paths.to_recorded(&tree.at("game/a.c"), &files).unwrap(), files[0]);
            let refusal = paths.to_recorded(&tree.at("tools/a.c"), &files).unwrap_err();
            assert!(refusal.contains(files[0]) && refusal.contains("sourceMap"), "{refusal}");
        }
    }
}

#[test]
fn two_files_of_one_name_in_the_program_are_told_apart() {
    let tree = Tree::of(&["gfx/init.c", "snd/init.c"]);
    let files = ["/build/gfx/init.c", "/build/snd/init.c"];
    let paths = tree.paths(Some("gfx/game.elf"));
    for (file, local) in files.into_iter().zip(["gfx/init.c", "snd/init.c"]) {
        assert_eq!(paths.to_recorded(&tree.at(local), &files).unwrap(), file);
        assert_eq!(paths.to_local(file, &files), Some(tree.at(local)));
    }
}

#[test]
fn a_librarys_file_is_not_taken_for_one_beside_the_program() {
    let tree = Tree::of(&["game/main.c", "game/string.c"]);
    let paths = tree.paths(Some("game/game.elf"));
    for files in [&["/sdk/string.c", "/src/main.c"][..], &["/sdk/string.c", "/src/main.c", "/src/string.c"]] {
        assert_eq!(paths.to_local("/sdk/string.c", files), None);
        assert_eq!(
            paths.to_recorded(&tree.at("game/string.c"), files).ok().as_deref(),
            files.get(2).copied()
        );
    }
}

#[test]
fn two_paths_that_fit_equally_well_are_both_named() {
    let tree = Tree::of(&["game/a.c"]);
    let refusal = tree.paths(Some("game/game.elf")).to_recorded(&tree.at("game/a.c"), &["/x/a.c", "/y/a.c"]);
    assert!(refusal.unwrap_err().contains("/x/a.c or /y/a.c"));
}

#[test]
fn a_file_that_the_editor_has_named_leads_to_its_neighbours() {
    let tree = Tree::of(&["game/a.c", "game/b.c"]);
    let files = ["/src/a.c", "/src/b.c"];
    let mut paths = tree.paths(None);
    assert_eq!(paths.to_local(files[1], &files), None);
    assert!(paths.learn(files[0], &tree.at("game/a.c")));
    assert_eq!(paths.to_local(files[1], &files), Some(tree.at("game/b.c")));
}

#[test]
fn a_copy_of_the_built_tree_counts_while_its_text_is_the_same() {
    let tree = Tree::of(&["built/src/a.c", "copy/src/a.c"]);
    let recorded = tree.at("built/src/a.c");
    let files = [recorded.to_str().unwrap()];
    let paths = tree.paths(Some("copy/game.elf"));
    assert!(paths.to_recorded(&tree.at("copy/src/a.c"), &files).is_err());
    std::fs::copy(&recorded, tree.at("copy/src/a.c")).unwrap();
    assert_eq!(paths.to_recorded(&tree.at("copy/src/a.c"), &files).unwrap(), files[0]);
}

#[test]
fn a_file_is_known_through_a_link() {
    let tree = Tree::of(&["game/a.c"]);
    std::os::unix::fs::symlink(tree.at("game"), tree.at("link")).unwrap();
    assert_eq!(tree.paths(Some("game/game.elf")).to_recorded(&tree.at("link/a.c"), &["a.c"]).unwrap(), "a.c");
}
