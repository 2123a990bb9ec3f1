use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::{fs, io};

use tempfile::TempDir;

/// The ways in which a watched file gets new content.
#[derive(Clone, Copy, Debug)]
pub enum Save {
    /// Truncated and rewritten.
    InPlace,
    /// Written under another name, then renamed.
    Rename,
    /// Each file is a link through `..data`, which is swapped to a new directory. No event names the file.
    Kubelet,
}

/// A temporary directory of files that the sidecar watches.
pub struct Mount {
    dir: TempDir,
    save: Save,
}

impl Mount {
    pub fn new(save: Save) -> Self {
        Self { dir: TempDir::new().expect("a temporary directory"), save }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    /// Saves the mount's whole content, as pairs of name and bytes.
    pub fn write(&self, files: &[(&str, &[u8])]) {
        let saved = match self.save {
            Save::InPlace => files.iter().try_for_each(|(name, content)| fs::write(self.path(name), content)),
            Save::Rename => files.iter().try_for_each(|(name, content)| {
                fs::write(self.path(".draft"), content)?;
                fs::rename(self.path(".draft"), self.path(name))
            }),
            Save::Kubelet => self.swap(files),
        };
        saved.expect("the files are saved");
    }

    fn swap(&self, files: &[(&str, &[u8])]) -> io::Result<()> {
        let old = fs::read_link(self.path("..data"));
        let new = TempDir::with_prefix_in("..version", &self.dir)?.keep();
        files.iter().try_for_each(|(name, content)| fs::write(new.join(name), content))?;
        symlink(new.file_name().expect("a directory name"), self.path("..data_tmp"))?;
        fs::rename(self.path("..data_tmp"), self.path("..data"))?;
        match old {
            Ok(old) => fs::remove_dir_all(self.dir.path().join(old)),
            Err(_) => files.iter().try_for_each(|(name, _)| symlink(format!("..data/{name}"), self.path(name))),
        }
    }
}
