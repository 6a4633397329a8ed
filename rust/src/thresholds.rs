//! The sizes at which the code tiles, keeps, thins or samples.

use crate::error::{Error, Result};

macro_rules! thresholds {
    ($($(#[$about:meta])* $name:ident = $value:expr;)*) => {
        /// Tests lower these, so that small data take the ways of large ones.
        #[derive(Clone, Copy, Debug)]
        pub struct Thresholds {
            $($(#[$about])* pub $name: usize,)*
        }

        impl Default for Thresholds {
            fn default() -> Self {
                Thresholds { $($name: $value,)* }
            }
        }

        impl Thresholds {
            /// Changes one, by its name.
            pub fn set(&mut self, name: &str, value: usize) -> Result<()> {
                match name {
                    $(stringify!($name) => self.$name = value.max(1),)*
                    _ => return Err(Error::Invalid("there is no such threshold")),
                }
                Ok(())
            }
        }
    };
}

thresholds! {
    /// The predicted values in a tile of a built-in model, which should stay in the processor's cache.
    tile_cells = 1 << 17;
    /// Likewise of a foreign model, each call of which is slow, and of the tables that one sweep integrates.
    large_tile_cells = 1 << 20;
    /// The most subjects in a block.
    block_subjects = 1024;
    /// A source that is held keeps its predictions if those of all folds fit in so many values.
    kept_cells = 10_000_000;
    /// The values that are predicted at once for the hazards of episodes.
    cells_of_episodes = 1 << 16;
    /// A spline's terms are chosen on at most this many rows, and then fitted to all.
    spline_rows_searched = 10_000;
    /// A tree is grown on at most about this many rows.
    forest_rows_a_tree = 20_000;
    /// Up to so many distinct event times, each is a bin of a forest's time.
    forest_exact_times = 512;
    /// A stack's weights are chosen on at most this many rows; its members are fitted to all.
    stack_rows_scored = 20_000;
    /// The values that are summed in one band are within this factor of each other.
    band_width = 1_000_000;
}
